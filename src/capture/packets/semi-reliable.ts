import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { isWholeMessage } from '../../wire/datagram.js';
import { Malformed, TooLarge } from '../../wire/malformed.js';
import { keepable } from '../../wire/message.js';
import {
  type Acknowledgement,
  acknowledgedParts,
  type Fragment,
  joinFragments,
  MAX_REASSEMBLED_BYTES,
  parsePacket,
} from '../../wire/semi-reliable.js';
import type { SemiReliableCounts } from './census.js';

/** For all messages that are remembered. Past it, the one that has been silent longest is forgotten. */
export const MAX_SEMI_RELIABLE_BYTES = 16 << 20;
/** gtk-gnutella remembers a sequence number for this long. After that, it may stand for a new message. */
export const SEQUENCE_LIFETIME_MS = 70_000;
const MESSAGE_OVERHEAD = 512;
const PART_OVERHEAD = 256;

interface Transfer {
  readonly count: number;
  readonly deflated: boolean;
  /** By part. They outlast the bodies, to tell a repeat from a new message under the same number. */
  readonly checksums: Map<number, number>;
  readonly acknowledged: Set<number>;
  /** Undefined once the message is whole. */
  bodies: Buffer[] | undefined;
  heldBytes: number;
  lastSeenMs: number;
}

/** Follows semi-reliable UDP between any hosts, as a bystander: each message comes out once, however often it was sent. */
export class SemiReliableReader {
  private readonly transfers: LRUCache<string, Transfer>;

  constructor(private readonly counts: SemiReliableCounts) {
    this.transfers = new LRUCache({
      maxSize: MAX_SEMI_RELIABLE_BYTES,
      sizeCalculation: ({ count, heldBytes }) => MESSAGE_OVERHEAD + count * PART_OVERHEAD + heldBytes,
    });
  }

  /**
   * Takes a datagram that `isPacket`, and returns the message that it completes. `from` and `to` are any keys for the
   * address and port of its ends. Throws `Malformed`.
   */
  add(datagram: Buffer, from: string, to: string, nowMs: number): Buffer | undefined {
    const packet = parsePacket(datagram);
    if (packet.kind === 'fragment') return this.addFragment(packet, `${from}${to}${packet.sequence}`, nowMs);
    this.counts[packet.kind === 'ackRequest' ? 'ackRequests' : 'acknowledgements']++;
    if (packet.kind === 'ack') this.addAcknowledgement(packet, `${to}${from}${packet.sequence}`);
    return undefined;
  }

  private addFragment(fragment: Fragment, key: string, nowMs: number): Buffer | undefined {
    const { counts, transfers } = this;
    const { part, count, deflated, body } = fragment;
    const checksum = crc32(body);
    let transfer = transfers.get(key);
    if (!transfer || !belongsTo(transfer, fragment, checksum, nowMs)) {
      transfer = {
        count,
        deflated,
        checksums: new Map(),
        acknowledged: new Set(),
        bodies: [],
        heldBytes: 0,
        lastSeenMs: 0,
      };
      counts.incomplete++;
    }
    transfer.lastSeenMs = nowMs;
    if (transfer.checksums.has(part)) return void counts.resent++;
    // The cache measures an entry only when it is added.
    transfers.delete(key);
    transfer.heldBytes += body.length;
    if (transfer.heldBytes > MAX_REASSEMBLED_BYTES) throw new TooLarge('fragments that add up to more than a message');
    counts.fragments++;
    transfer.checksums.set(part, checksum);
    const bodies = transfer.bodies!;
    const isWhole = transfer.checksums.size === count;
    bodies[part - 1] = isWhole ? body : keepable(body);
    if (isWhole) [transfer.bodies, transfer.heldBytes] = [undefined, 0];
    transfers.set(key, transfer);
    if (!isWhole) return undefined;

    counts.incomplete--;
    const message = joinFragments(bodies, deflated);
    if (!isWholeMessage(message)) throw new Malformed('fragments that are not one Gnutella message');
    counts.messages++;
    return message;
  }

  private addAcknowledgement(acknowledgement: Acknowledgement, key: string): void {
    const transfer = this.transfers.get(key);
    if (!transfer || transfer.acknowledged.size === transfer.count) return;
    for (const part of acknowledgedParts(acknowledgement, transfer.count)) transfer.acknowledged.add(part);
    if (transfer.acknowledged.size === transfer.count) this.counts.acknowledged++;
  }
}

function belongsTo(transfer: Transfer, { part, count, deflated }: Fragment, checksum: number, nowMs: number): boolean {
  if (nowMs - transfer.lastSeenMs > SEQUENCE_LIFETIME_MS) return false;
  return (
    transfer.count === count &&
    transfer.deflated === deflated &&
    (transfer.checksums.get(part) ?? checksum) === checksum
  );
}
