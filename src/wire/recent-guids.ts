import { GuidIndex, NO_SLOT } from './guid-index.js';

/**
 * The GUIDs, or digests of that length, that were added lately: a set bounded in size and in age. An entry takes 33
 * bytes outside the heap, a fifth of what it takes in an `expiringMap`.
 */
export class RecentGuids {
  /** Made at the first `add`, since a simulation has thousands of sets that stay empty. */
  private stored: { index: GuidIndex; addedAt: Float64Array } | undefined;
  private oldest = 1;

  constructor(
    private readonly capacity: number,
    private readonly lifetimeMs: number,
  ) {}

  has(key: string, now: number): boolean {
    const slot = this.stored?.index.find(key) ?? NO_SLOT;
    return slot !== NO_SLOT && now - this.stored!.addedAt[slot]! <= this.lifetimeMs;
  }

  /** False if it is there already. When the set is full, the key that has had its slot for longest makes way. */
  add(key: string, now: number): boolean {
    if (this.has(key, now)) return false;
    const { capacity } = this;
    const { index, addedAt } = (this.stored ??= {
      index: new GuidIndex(capacity),
      addedAt: new Float64Array(capacity + 1),
    });
    let slot = index.find(key);
    if (slot === NO_SLOT) {
      // The index hands out its slots in order, and then the one that was just freed.
      if (index.size === capacity) {
        index.remove(this.oldest);
        this.oldest = (this.oldest % capacity) + 1;
      }
      slot = index.insert(key);
    }
    addedAt[slot] = now;
    return true;
  }
}
