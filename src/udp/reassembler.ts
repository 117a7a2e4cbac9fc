import { crc32 } from 'node:zlib';
import type { Clock, Timer } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import { type Endpoint, formatEndpoint, subscriberOf } from '../wire/address.js';
import { Malformed, TooLarge } from '../wire/malformed.js';
import { keepable } from '../wire/message.js';
import {
  encodeAck,
  encodeFullAck,
  encodeNothingArrived,
  type Fragment,
  joinFragments,
  MAX_REASSEMBLED_BYTES,
} from '../wire/semi-reliable.js';
import { Allowance, BOOKKEEPING_BYTES } from './allowance.js';
import type { ReliableStats } from './stats.js';

export const REASSEMBLY_LIMITS = { perAddress: 512 * 1024, total: 8 * 1024 * 1024 };
/** As long as gtk-gnutella keeps trying. */
export const REASSEMBLY_MS = 60_000;
export const MAX_FINISHED_MESSAGES = 10_000;
/** The array that holds a message's fragments has a slot of this size for each. */
const SLOT_BYTES = 8;

interface Unfinished {
  readonly bodies: (Buffer | undefined)[];
  readonly deflated: boolean;
  readonly address: string;
  readonly allowance: Allowance;
  readonly expiry: Timer;
  latestPart: number;
  bytes: number;
  /** What it has taken of the allowance. */
  charged: number;
}

export interface Reception {
  /** What the fragment has completed, as a plain datagram. */
  datagram?: Buffer;
  /** For the sender, if it asked. Absent when the fragment was not kept. */
  ack?: Buffer;
}

const keyOf = (from: Endpoint, sequence: number): string => `${formatEndpoint(from)}/${sequence}`;

/**
 * Puts fragments together, and gives out each message once. When it is full it refuses new fragments, and never evicts
 * old ones: their sender has been told that they arrived, and would not send them again.
 */
export class Reassembler {
  private readonly unfinished = new Map<string, Unfinished>();
  /** A `markOf` each, so that a repeat is acknowledged again and not taken for a new message. */
  private readonly finished: ExpiringMap<number>;
  /** Apart, or a trickle of forged fragments would shut out the hits that we have claimed. */
  private readonly allowances = { proven: new Allowance(REASSEMBLY_LIMITS), others: new Allowance(REASSEMBLY_LIMITS) };

  constructor(
    private readonly clock: Clock,
    private readonly stats: ReliableStats,
  ) {
    this.finished = expiringMap(clock, MAX_FINISHED_MESSAGES, REASSEMBLY_MS);
  }

  get bytesHeld(): number {
    return this.allowances.proven.total + this.allowances.others.total;
  }

  /** `isProven`: the sender has shown that the address is its own. Throws `Malformed` or `TooLarge`. */
  add(fragment: Fragment, from: Endpoint, isProven: boolean): Reception {
    const { sequence, count, body, deflated } = fragment;
    const key = keyOf(from, sequence);
    this.stats.fragments.received++;
    const mark = markOf(fragment);
    if (this.finished.get(key) === mark) {
      this.stats.fragments.duplicate++;
      return { ack: encodeFullAck(sequence, count) };
    }
    const bodies = count === 1 ? [body] : this.keep(key, fragment, from, isProven);
    if (!bodies) {
      this.stats.fragments.refused++;
      return {};
    }
    if (bodies.includes(undefined)) return { ack: this.report(sequence, from) };
    this.discard(key);
    const datagram = joinFragments(bodies as Buffer[], deflated);
    this.finished.set(key, mark);
    this.stats.messages.received++;
    return { datagram, ack: encodeFullAck(sequence, count) };
  }

  /** What has arrived of a message, as the answer to a request for that. */
  report(sequence: number, from: Endpoint): Buffer {
    const key = keyOf(from, sequence);
    const message = this.unfinished.get(key);
    if (message) return encodeAck(sequence, message.bodies.map(Boolean), message.latestPart);
    const mark = this.finished.get(key);
    return mark === undefined ? encodeNothingArrived(sequence) : encodeFullAck(sequence, mark & 0xff);
  }

  /** The message's fragments so far, or undefined if there is no room for this one. */
  private keep(key: string, fragment: Fragment, from: Endpoint, isProven: boolean): Unfinished['bodies'] | undefined {
    const { part, count, body, deflated } = fragment;
    const known = this.unfinished.get(key);
    if (known && (known.bodies.length !== count || known.deflated !== deflated))
      throw new Malformed('a fragment that does not match the rest of its message');
    if (known?.bodies[part - 1]) {
      this.stats.fragments.duplicate++;
      return known.bodies;
    }
    if ((known?.bytes ?? 0) + body.length > MAX_REASSEMBLED_BYTES) {
      this.discard(key);
      throw new TooLarge('fragments that add up to more than a message');
    }
    const address = subscriberOf(from.ip);
    const allowance = known?.allowance ?? this.allowances[isProven ? 'proven' : 'others'];
    const charge = body.length + BOOKKEEPING_BYTES + (known ? 0 : BOOKKEEPING_BYTES + count * SLOT_BYTES);
    // The last fragment frees the others, so it always has room.
    const isLast = known?.bodies.every((kept, index) => kept !== undefined || index === part - 1) ?? false;
    if (!isLast && !allowance.take(address, charge)) return undefined;
    const message = known ?? this.begin(key, fragment, address, allowance);
    message.bodies[part - 1] = isLast ? body : keepable(body);
    message.latestPart = part;
    message.bytes += body.length;
    if (!isLast) message.charged += charge;
    return message.bodies;
  }

  private begin(key: string, { count, deflated }: Fragment, address: string, allowance: Allowance): Unfinished {
    const bodies = new Array<Buffer | undefined>(count).fill(undefined);
    const expiry = this.clock.after(REASSEMBLY_MS, () => this.discard(key));
    const message = { bodies, deflated, address, allowance, expiry, latestPart: 0, bytes: 0, charged: 0 };
    this.unfinished.set(key, message);
    return message;
  }

  private discard(key: string): void {
    const message = this.unfinished.get(key);
    if (!message) return;
    this.unfinished.delete(key);
    message.expiry.cancel();
    message.allowance.giveBack(message.address, message.charged);
  }
}

/**
 * The count of parts in the low byte. A message of one part adds its checksum, which tells a repeat from a new message
 * of a host that has restarted.
 */
function markOf({ count, body }: Fragment): number {
  return count === 1 ? (crc32(body) & 0x3f_ff_ff_00) | 1 : count;
}
