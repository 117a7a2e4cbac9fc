import { dirname } from 'node:path';
import { Column } from './column.js';
import { type Entry, type Hashes, type State, STATES } from './entry.js';
import { growthOf, packEntry, unpackEntry } from './entry-packing.js';
import { PackedRows } from './packed-rows.js';
import { RowIndex } from './row-index.js';
import { identityOf } from './stamp.js';

// An index has 32 bits in a hit, and servents give the highest ones special meanings.
export const INDEX_LIMIT = 2 ** 31 - 16;

export type EntryListener = (row: number, before: Entry | undefined, after: Entry | undefined) => void;
type Test = (entry: Entry) => boolean;

/**
 * All that is known of the shared folders. A million objects would cost each garbage collection a long pause, so an
 * entry is packed into a row, and each reader gets a copy. After an `await`, a row may hold another entry.
 */
export class Entries {
  nextIndex = 1;
  readonly listeners: EntryListener[] = [];
  private readonly rows = new PackedRows();
  /** One more than the state's place in `STATES`. */
  private readonly states = new Column();
  private readonly byPath = new RowIndex();
  private readonly byFolder = new RowIndex();
  private readonly bySha1 = new RowIndex();
  private readonly byIndex = new RowIndex();
  private readonly byIdentity = new RowIndex();

  at(row: number): Entry | undefined {
    return this.states.get(row) === 0 ? undefined : unpackEntry(this.rows.get(row));
  }

  stateAt(row: number): State | undefined {
    return STATES[this.states.get(row) - 1];
  }

  get(path: string): Entry | undefined {
    return this.locate(path)?.[1];
  }

  rowOf(path: string): number | undefined {
    return this.locate(path)?.[0];
  }

  withSha1(sha1: string): Entry | undefined {
    return this.first(this.bySha1, sha1, ({ hashes }) => hashes?.sha1 === sha1);
  }

  withIndex(index: number): Entry | undefined {
    return this.first(this.byIndex, String(index), ({ hashes }) => hashes?.index === index);
  }

  /** The hashes of the file with this stamp, under whatever name it had. */
  withIdentityOf(stamp: string, test: Test = () => true): Hashes | undefined {
    const identity = identityOf(stamp);
    const matches: Test = (entry) => identityOf(entry.hashes!.stamp) === identity && test(entry);
    return identity === undefined ? undefined : this.first(this.byIdentity, identity, matches)?.hashes;
  }

  /** The rows of what was last seen in a folder, and rarely of something else. */
  rowsIn(folder: string): number[] {
    const rows: number[] = [];
    this.byFolder.find(folder, (row) => void rows.push(row));
    return rows;
  }

  /** Every entry, or those in one state. It may be read slowly, while they change. */
  *each(state?: State): Generator<Entry> {
    const code = state && STATES.indexOf(state) + 1;
    for (let row = this.nextRow(0, code); row !== 0; row = this.nextRow(row, code)) yield this.at(row)!;
  }

  /** Returns its row. An entry that is away and has no hashes is forgotten. */
  put(entry: Entry): number {
    const { path, state } = entry;
    const [row, before] = this.locate(path) ?? [this.rows.take()];
    const after = state === 'away' && !entry.hashes ? undefined : entry;
    const text = packEntry(entry);
    // A scan finds most entries as they were.
    if (before && text === this.rows.get(row)) return row;
    if (after) this.rows.set(row, text, growthOf(entry));
    else this.rows.delete(row);
    this.states.set(row, after ? STATES.indexOf(state) + 1 : 0);
    const { hashes } = entry;
    this.byPath.set(row, after && path);
    this.byFolder.set(row, state === 'away' ? undefined : dirname(path));
    this.bySha1.set(row, hashes?.sha1);
    this.byIndex.set(row, hashes && String(hashes.index));
    this.byIdentity.set(row, hashes && identityOf(hashes.stamp));
    for (const listener of this.listeners) listener(row, before, after);
    return row;
  }

  /** New content gets a new index, so that a download resumed by index cannot mix two versions. */
  indexFor(sha1: string, earlier: Hashes | undefined): number {
    if (earlier?.sha1 === sha1) return earlier.index;
    const index = this.nextIndex;
    this.nextIndex = (index % (INDEX_LIMIT - 1)) + 1;
    return index;
  }

  private nextRow(after: number, code: number | undefined): number {
    for (let row = after + 1; row <= this.rows.last; row++) {
      if (code ? this.states.get(row) === code : this.states.get(row) !== 0) return row;
    }
    return 0;
  }

  private locate(path: string): [row: number, entry: Entry] | undefined {
    return this.byPath.find<[number, Entry]>(path, (row) => {
      const entry = this.at(row)!;
      return entry.path === path ? [row, entry] : undefined;
    });
  }

  private first(index: RowIndex, key: string, test: Test): Entry | undefined {
    return index.find(key, (row) => {
      const entry = this.at(row)!;
      return test(entry) ? entry : undefined;
    });
  }
}
