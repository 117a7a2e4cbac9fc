import { Column } from './column.js';
import { hashOfText } from './text-hash.js';

/** Fixed, because growing a hash table stops the node. A million rows make chains of eight. */
const BUCKETS = 1 << 17;

/** Finds rows by a key that many may share. Only a hash of the key is kept, so the caller checks what it is given. */
export class RowIndex {
  private readonly heads = new Int32Array(BUCKETS);
  /** 0 for a row that has no key. */
  private readonly hashes = new Column();
  private readonly next = new Column();
  private readonly previous = new Column();

  set(row: number, key: string | undefined): void {
    const hash = key === undefined ? 0 : hashOfKey(key);
    if (hash === this.hashes.get(row)) return;
    if (this.hashes.get(row) !== 0) this.unlink(row);
    this.hashes.set(row, hash);
    if (hash === 0) return;
    const first = this.heads[bucketOf(hash)]!;
    this.next.set(row, first);
    this.previous.set(row, 0);
    this.previous.set(first, row);
    this.heads[bucketOf(hash)] = row;
  }

  /** Offers the rows to `take`, newest first, until it returns something. It must not change the index. */
  find<Found>(key: string, take: (row: number) => Found | undefined): Found | undefined {
    const hash = hashOfKey(key);
    for (let row = this.heads[bucketOf(hash)]!; row !== 0; row = this.next.get(row)) {
      const found = this.hashes.get(row) === hash ? take(row) : undefined;
      if (found !== undefined) return found;
    }
    return undefined;
  }

  private unlink(row: number): void {
    const [previous, next] = [this.previous.get(row), this.next.get(row)];
    if (previous === 0) this.heads[bucketOf(this.hashes.get(row))] = next;
    else this.next.set(previous, next);
    this.previous.set(next, previous);
  }
}

const hashOfKey = (key: string): number => hashOfText(key) || 1;
const bucketOf = (hash: number): number => hash & (BUCKETS - 1);
