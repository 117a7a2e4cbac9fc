const MIN_CAPACITY = 64;

/** Prefix sums with updates, both in logarithmic time (a Fenwick tree). */
class PrefixSums {
  private readonly tree: Float64Array;

  constructor(readonly capacity: number) {
    this.tree = new Float64Array(capacity + 1);
  }

  add(index: number, amount: number): void {
    for (let node = index + 1; node <= this.capacity; node += node & -node) this.tree[node]! += amount;
  }

  sumBefore(index: number): number {
    let sum = 0;
    for (let node = index; node > 0; node -= node & -node) sum += this.tree[node]!;
    return sum;
  }
}

/** Items in order of arrival. Any may leave, and finding what is ahead of one never walks the line. */
export class ArrivalOrder<Item> {
  private readonly tickets = new Map<Item, { number: number; weight: number }>();
  private counts = new PrefixSums(MIN_CAPACITY);
  private weights = new PrefixSums(MIN_CAPACITY);
  private nextNumber = 0;

  get size(): number {
    return this.tickets.size;
  }

  items(): IterableIterator<Item> {
    return this.tickets.keys();
  }

  has(item: Item): boolean {
    return this.tickets.has(item);
  }

  append(item: Item): void {
    if (this.nextNumber === this.counts.capacity) this.renumber();
    this.tickets.set(item, { number: this.nextNumber, weight: 0 });
    this.counts.add(this.nextNumber++, 1);
  }

  remove(item: Item): void {
    this.setWeight(item, 0);
    this.counts.add(this.tickets.get(item)!.number, -1);
    this.tickets.delete(item);
  }

  setWeight(item: Item, weight: number): void {
    const ticket = this.tickets.get(item)!;
    this.weights.add(ticket.number, weight - ticket.weight);
    ticket.weight = weight;
  }

  /** The head is at 1. */
  positionOf(item: Item): number {
    return this.counts.sumBefore(this.tickets.get(item)!.number) + 1;
  }

  weightAhead(item: Item): number {
    return Math.max(0, this.weights.sumBefore(this.tickets.get(item)!.number));
  }

  /** Closes the gaps and leaves room for as many again, so the cost for each arrival stays level. */
  private renumber(): void {
    this.counts = new PrefixSums(Math.max(MIN_CAPACITY, 2 * this.size));
    this.weights = new PrefixSums(this.counts.capacity);
    this.nextNumber = 0;
    for (const ticket of this.tickets.values()) {
      ticket.number = this.nextNumber++;
      this.counts.add(ticket.number, 1);
      this.weights.add(ticket.number, ticket.weight);
    }
  }
}
