export interface Timer {
  /** Harmless once the timer has fired or been cancelled. */
  cancel(): void;
}

class Entry implements Timer {
  position = -1;

  constructor(
    private readonly heap: TimerHeap,
    readonly due: number,
    readonly order: number,
    /** Let go once the timer is over, since its owner may keep the timer for much longer. */
    public action: (() => void) | undefined,
  ) {}

  cancel(): void {
    this.heap.remove(this);
  }

  precedes(other: Entry): boolean {
    return this.due < other.due || (this.due === other.due && this.order < other.order);
  }
}

/** Pending timers, earliest first. Equal times fire in the order they were set, which keeps simulations repeatable. */
export class TimerHeap {
  private readonly entries: Entry[] = [];
  private added = 0;

  get size(): number {
    return this.entries.length;
  }

  get nextDue(): number {
    return this.entries[0]?.due ?? Infinity;
  }

  add(due: number, action: () => void): Timer {
    const entry = new Entry(this, due, this.added++, action);
    this.entries.push(entry);
    this.settle(entry, this.entries.length - 1);
    return entry;
  }

  runNext(): void {
    const first = this.entries[0];
    if (!first) return;
    const action = first.action!;
    this.remove(first);
    action();
  }

  remove(entry: Entry): void {
    if (entry.position < 0) return;
    const last = this.entries.pop()!;
    if (last !== entry) this.settle(last, entry.position);
    entry.position = -1;
    entry.action = undefined;
  }

  /** Moves `entry` up or down from the hole at `position` to where it belongs. */
  private settle(entry: Entry, position: number): void {
    const { entries } = this;
    const fillHoleWith = (other: Entry): void => {
      entries[position] = other;
      [other.position, position] = [position, other.position];
    };
    while (position > 0 && entry.precedes(entries[(position - 1) >> 1]!)) fillHoleWith(entries[(position - 1) >> 1]!);
    for (;;) {
      const left = entries[2 * position + 1];
      const right = entries[2 * position + 2];
      const child = left && right?.precedes(left) ? right : left;
      if (!child?.precedes(entry)) break;
      fillHoleWith(child);
    }
    entries[position] = entry;
    entry.position = position;
  }
}
