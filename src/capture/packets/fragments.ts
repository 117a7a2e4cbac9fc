import { LRUCache } from 'lru-cache';
import { keepable } from '../../wire/message.js';
import { addFrames, type Census, type Frames } from './census.js';
import type { IpPacket } from './ip.js';

export const MAX_PARTIAL_DATAGRAMS = 256;
export const MAX_FRAGMENTS_EACH = 256;
const MAX_DATAGRAM_BYTES = 65_535;
/** IDs are soon used again, and an old piece must not join a new datagram. */
const LIFETIME_MS = 30_000;

interface PartialDatagram extends Frames {
  startedAt: number;
  /** By offset. */
  pieces: { offset: number; bytes: Buffer }[];
  heldBytes: number;
  /** Known once the last fragment has come. */
  length: number | undefined;
  protocol: number;
}

/** Joins IPv4 and IPv6 fragments, in any order. */
export class Fragments {
  private readonly partials: LRUCache<string, PartialDatagram>;

  constructor(census: Census) {
    this.partials = new LRUCache({
      max: MAX_PARTIAL_DATAGRAMS,
      dispose: (partial) => census.skip('incompleteFragments', partial),
    });
  }

  /** Whether other pieces of its datagram are waiting. */
  awaits(packet: IpPacket): boolean {
    return this.partials.has(keyOf(packet));
  }

  /** The whole packet, if this fragment completes one. */
  add(packet: IpPacket, nowMs: number): IpPacket | undefined {
    const { offset, isLast } = packet.fragment!;
    const { payload } = packet;
    const key = keyOf(packet);
    let partial = this.partials.get(key);
    if (!partial || nowMs - partial.startedAt > LIFETIME_MS) {
      partial = { packets: 0, bytes: 0, startedAt: nowMs, pieces: [], heldBytes: 0, length: undefined, protocol: 0 };
      this.partials.set(key, partial);
    }
    addFrames(partial, packet);
    const { pieces } = partial;
    // A capture on several interfaces holds each fragment more than once.
    if (pieces.some((piece) => piece.offset === offset && piece.bytes.length >= payload.length)) return undefined;
    partial.heldBytes += payload.length;
    if (
      Math.max(partial.heldBytes, offset + payload.length) > MAX_DATAGRAM_BYTES ||
      pieces.length >= MAX_FRAGMENTS_EACH
    ) {
      this.partials.delete(key);
      return undefined;
    }
    pieces.splice(pieces.findLastIndex((piece) => piece.offset <= offset) + 1, 0, { offset, bytes: keepable(payload) });
    if (isLast) partial.length = offset + payload.length;
    if (offset === 0) partial.protocol = packet.protocol;

    const whole = joined(partial);
    if (!whole) return undefined;
    const { packets, bytes, protocol } = partial;
    // Its frames go on with the packet, and must not be counted as skipped.
    partial.packets = partial.bytes = 0;
    this.partials.delete(key);
    return { ...packet, packets, bytes, protocol, payload: whole, missing: 0, fragment: undefined };
  }

  end(): void {
    this.partials.clear();
  }
}

const keyOf = ({ source, destination, fragment }: IpPacket): string => `${source}${destination}${fragment!.id}`;

function joined({ pieces, length }: PartialDatagram): Buffer | undefined {
  let covered = 0;
  for (const { offset, bytes } of pieces) if (offset <= covered) covered = Math.max(covered, offset + bytes.length);
  if (length === undefined || covered < length) return undefined;
  const whole = Buffer.allocUnsafe(length);
  for (const { offset, bytes } of pieces) if (offset < length) bytes.copy(whole, offset);
  return whole;
}
