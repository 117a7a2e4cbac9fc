import { randomFillSync } from 'node:crypto';
import { guidKey, MUID_LENGTH } from './message.js';

/** No slot. Slots count from 1, so that memory which was never written to needs no filling, and is not yet resident. */
export const NO_SLOT = 0;

/** Strangers choose the keys, so the hash is a secret one: they cannot aim keys at one bucket. */
const MULTIPLIERS = randomFillSync(new Int32Array(MUID_LENGTH));

/**
 * Gives each GUID a slot: a small number to keep its data under in typed arrays. A `Map` would do the same with a string
 * and an entry on the heap for each key, which the garbage collector has to walk. Keys are as `guidKey` makes them.
 */
export class GuidIndex {
  size = 0;

  private readonly keys: Buffer;
  /** The first slot of each bucket. */
  private readonly buckets: Int32Array;
  /** The next slot in the same bucket, or for a free slot the next free one. */
  private readonly next: Int32Array;
  private readonly hashShift: number;
  private firstFree = NO_SLOT;

  /** The slots are 1 to `capacity`. */
  constructor(capacity: number) {
    const bucketBits = Math.max(1, Math.ceil(Math.log2(capacity)));
    this.keys = Buffer.alloc((capacity + 1) * MUID_LENGTH);
    this.buckets = new Int32Array(2 ** bucketBits);
    this.next = new Int32Array(capacity + 1);
    this.hashShift = 32 - bucketBits;
  }

  find(key: string): number {
    let slot = this.buckets[this.bucketOf(key)]!;
    while (slot !== NO_SLOT && !this.holds(slot, key)) slot = this.next[slot]!;
    return slot;
  }

  /** The key must be new, and there must be room. */
  insert(key: string): number {
    const { keys, buckets, next } = this;
    this.size++;
    const slot = this.firstFree === NO_SLOT ? this.size : this.firstFree;
    this.firstFree = next[slot]!;
    for (let at = 0; at < MUID_LENGTH; at++) keys[slot * MUID_LENGTH + at] = key.charCodeAt(at);
    const bucket = this.bucketOf(key);
    next[slot] = buckets[bucket]!;
    buckets[bucket] = slot;
    return slot;
  }

  remove(slot: number): void {
    const { buckets, next } = this;
    const bucket = this.bucketOf(guidKey(this.keys, slot * MUID_LENGTH));
    let before = buckets[bucket]!;
    if (before === slot) buckets[bucket] = next[slot]!;
    else {
      while (next[before] !== slot) before = next[before]!;
      next[before] = next[slot]!;
    }
    next[slot] = this.firstFree;
    this.firstFree = slot;
    this.size--;
  }

  private holds(slot: number, key: string): boolean {
    for (let at = 0; at < MUID_LENGTH; at++)
      if (this.keys[slot * MUID_LENGTH + at] !== key.charCodeAt(at)) return false;
    return true;
  }

  private bucketOf(key: string): number {
    let hash = 0;
    for (let at = 0; at < MUID_LENGTH; at++) hash = (hash + Math.imul(key.charCodeAt(at), MULTIPLIERS[at]!)) | 0;
    return hash >>> this.hashShift;
  }
}
