import { QrpTable } from '../../wire/qrp.js';
import type { Peer } from '../peer.js';
import type { QueryHashes } from './query-hashes.js';

/** LimeWire's table size. A larger table is folded to it, and checked again after a match. */
export const INDEX_BITS = 16;
const ROWS = 1 << INDEX_BITS;

/**
 * The leaves' QRP tables, bit-sliced: a row for each slot, with one bit in it for each leaf. A query reads one row for
 * each word and so tests 32 leaves at a time.
 */
export class LeafIndex {
  /** Goes up with each change. */
  revision = 0;

  private matrix = new Int32Array(0);
  private wordsPerRow = 0;
  private readonly leafAt: (Peer | undefined)[] = [];
  /** While matching: entry n has the leaves that have missed more than n words. */
  private readonly missed = new Int32Array(32);

  /** Takes in the leaf's present table, or forgets the leaf if it has none. */
  update(leaf: Peer): void {
    let column = this.leafAt.indexOf(leaf);
    if (column < 0 && !leaf.qrp) return;
    if (column >= 0) this.clear(column);
    else column = this.freeColumn();
    this.leafAt[column] = leaf.qrp && leaf;
    if (leaf.qrp) this.fill(column, leaf.qrp);
    this.revision++;
  }

  /** Calls `visit` for each leaf whose table matches. */
  forEachMatch(query: QueryHashes, visit: (leaf: Peer) => void): void {
    for (let group = 0; group < this.wordsPerRow; group++) {
      for (let found = this.matchGroup(query, group); found !== 0; found &= found - 1) {
        const leaf = this.leafAt[group * 32 + 31 - Math.clz32(found & -found)];
        if (leaf?.qrp && (leaf.qrp.bits <= INDEX_BITS || query.matches(leaf.qrp))) visit(leaf);
      }
    }
  }

  /** The slots that any leaf has. */
  merged(): QrpTable {
    const table = new QrpTable(INDEX_BITS);
    const { matrix, wordsPerRow } = this;
    for (let at = 0; at < matrix.length; at++) if (matrix[at] !== 0) table.set(Math.floor(at / wordsPerRow));
    return table;
  }

  private matchGroup({ words, urns, missesAllowed }: QueryHashes, group: number): number {
    const { matrix, wordsPerRow, missed } = this;
    for (let n = 0; n <= missesAllowed; n++) missed[n] = 0;
    for (const hash of words) {
      const absent = ~matrix[(hash >>> (32 - INDEX_BITS)) * wordsPerRow + group]!;
      for (let n = missesAllowed; n > 0; n--) missed[n]! |= missed[n - 1]! & absent;
      missed[0]! |= absent;
    }
    let found = words.length > 0 ? ~missed[missesAllowed]! : 0;
    for (const hash of urns) found |= matrix[(hash >>> (32 - INDEX_BITS)) * wordsPerRow + group]!;
    return found;
  }

  private fill(column: number, table: QrpTable): void {
    const { matrix, wordsPerRow } = this;
    const rowsPerSlot = ROWS / table.slots;
    table.forEachSet((slot) => {
      const end = (slot + 1) * rowsPerSlot;
      for (let row = Math.floor(slot * rowsPerSlot); row < end; row++)
        matrix[row * wordsPerRow + (column >> 5)]! |= 1 << column;
    });
  }

  private clear(column: number): void {
    const { matrix, wordsPerRow } = this;
    for (let at = column >> 5; at < matrix.length; at += wordsPerRow) matrix[at]! &= ~(1 << column);
  }

  private freeColumn(): number {
    const free = this.leafAt.indexOf(undefined);
    if (free >= 0) return free;
    if (this.leafAt.length === this.wordsPerRow * 32) this.widen();
    return this.leafAt.length;
  }

  private widen(): void {
    const { matrix: old, wordsPerRow: oldWidth } = this;
    this.wordsPerRow = Math.max(1, 2 * oldWidth);
    this.matrix = new Int32Array(ROWS * this.wordsPerRow);
    for (let at = 0; at < old.length; at++) this.matrix[at + Math.floor(at / oldWidth) * oldWidth] = old[at]!;
  }
}
