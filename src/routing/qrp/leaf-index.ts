import { QrpTable } from '../../wire/qrp.js';
import type { Peer } from '../peer.js';
import type { QueryHashes } from './query-hashes.js';

/** Half of LimeWire's table size. A larger table is folded to it, and checked again after a match. */
export const INDEX_BITS = 16;
const ROWS = 1 << INDEX_BITS;

/** The first page is widened up to this. Then the index grows by whole pages of 2 MiB, and nothing is copied. */
const MAX_WORDS_PER_ROW = 8;
const LEAVES_PER_PAGE = 32 * MAX_WORDS_PER_ROW;

const rowOf = (hash: number): number => hash >>> (32 - INDEX_BITS);

/** One leaf's place in the index. */
interface Column {
  readonly number: number;
  /** What it was filled from. A patch may have changed the table since. */
  readonly table: QrpTable;
  rowsSet: number;
}

/**
 * The leaves' QRP tables, bit-sliced: a row for each slot, and a column of single bits for each leaf. A query reads one
 * row for each word and so tests 32 leaves at a time.
 */
export class LeafIndex {
  /** Goes up with each change. */
  revision = 0;

  private readonly pages: Int32Array[] = [];
  private wordsPerRow = 1;
  private readonly leafAt: (Peer | undefined)[] = [];
  private readonly columns = new Map<Peer, Column>();
  /** How many leaves have each slot. */
  private readonly leavesInRow = new Uint16Array(ROWS);
  /** While matching: entry n has the leaves that have missed more than n words. */
  private readonly missed = new Int32Array(32);

  /** Takes in the leaf's present table, or forgets the leaf if it has none. */
  update(leaf: Peer): void {
    const old = this.columns.get(leaf);
    if (old) this.clear(old);
    if (leaf.qrp) {
      const column = { number: old?.number ?? this.freeColumn(), table: leaf.qrp, rowsSet: 0 };
      this.columns.set(leaf, column);
      this.leafAt[column.number] = leaf;
      forEachRow(column.table, (row) => this.setBit(column, row, true));
    } else if (old) {
      this.columns.delete(leaf);
      this.leafAt[old.number] = undefined;
    } else return;
    this.revision++;
  }

  /** Calls `visit` for each leaf whose table matches. */
  forEachMatch(query: QueryHashes, visit: (leaf: Peer) => void): void {
    const { words, urns, missesAllowed } = query;
    const { pages, leafAt } = this;
    for (let first = 0; first < leafAt.length; first += 32) {
      const page = pages[Math.floor(first / LEAVES_PER_PAGE)]!;
      const word = (first % LEAVES_PER_PAGE) >> 5;
      let found = words.length > 0 ? this.leavesWithWords(page, word, words, missesAllowed) : 0;
      for (let at = 0; at < urns.length; at++) found |= page[rowOf(urns[at]!) * this.wordsPerRow + word]!;
      for (; found !== 0; found &= found - 1) {
        const leaf = leafAt[first + 31 - Math.clz32(found & -found)];
        if (leaf?.qrp && (leaf.qrp.bits <= INDEX_BITS || query.matches(leaf.qrp))) visit(leaf);
      }
    }
  }

  /** The slots that any leaf has. */
  merged(): QrpTable {
    const table = new QrpTable(INDEX_BITS);
    for (let row = 0; row < ROWS; row++) if (this.leavesInRow[row] !== 0) table.set(row);
    return table;
  }

  /** Which of the 32 leaves in one `word` of a page's rows lack no more than `missesAllowed` of the hashes. */
  private leavesWithWords(page: Int32Array, word: number, hashes: readonly number[], missesAllowed: number): number {
    const { missed, wordsPerRow } = this;
    for (let n = 0; n <= missesAllowed; n++) missed[n] = 0;
    for (let at = 0; at < hashes.length && missed[missesAllowed] !== -1; at++) {
      const absent = ~page[rowOf(hashes[at]!) * wordsPerRow + word]!;
      for (let n = missesAllowed; n > 0; n--) missed[n]! |= missed[n - 1]! & absent;
      missed[0]! |= absent;
    }
    return ~missed[missesAllowed]!;
  }

  /** The table says where the bits are, unless a patch has emptied slots. Only then is the whole column searched. */
  private clear(column: Column): void {
    forEachRow(column.table, (row) => this.setBit(column, row, false));
    for (let row = 0; column.rowsSet > 0; row++) this.setBit(column, row, false);
  }

  private setBit(column: Column, row: number, present: boolean): void {
    const page = this.pages[Math.floor(column.number / LEAVES_PER_PAGE)]!;
    const at = row * this.wordsPerRow + ((column.number % LEAVES_PER_PAGE) >> 5);
    const bit = 1 << (column.number & 31);
    if (((page[at]! & bit) !== 0) === present) return;
    page[at]! ^= bit;
    column.rowsSet += present ? 1 : -1;
    this.leavesInRow[row]! += present ? 1 : -1;
  }

  private freeColumn(): number {
    const { leafAt, wordsPerRow } = this;
    if (this.columns.size < leafAt.length) return leafAt.indexOf(undefined);
    if (leafAt.length % LEAVES_PER_PAGE === 0) this.pages.push(new Int32Array(ROWS * wordsPerRow));
    else if (leafAt.length === 32 * wordsPerRow) this.widenFirstPage();
    return leafAt.length;
  }

  private widenFirstPage(): void {
    const [old, oldWidth] = [this.pages[0]!, this.wordsPerRow];
    this.wordsPerRow = 2 * oldWidth;
    const page = (this.pages[0] = new Int32Array(ROWS * this.wordsPerRow));
    // The width is a power of two, so the mask gives the start of a word's row.
    for (let at = 0; at < old.length; at++) page[at + (at & -oldWidth)] = old[at]!;
  }
}

/** A slot of a small table covers several rows, and several slots of a large one share a row. */
function forEachRow(table: QrpTable, visit: (row: number) => void): void {
  const { bitmap } = table;
  const bytesPerRow = bitmap.length / ROWS;
  if (bytesPerRow >= 1) {
    // Slot by slot, a full table of the largest size would hold the node up for a tenth of a second.
    for (let at = 0; at < bitmap.length; at++) {
      if (bitmap[at] === 0) continue;
      visit(Math.floor(at / bytesPerRow));
      at |= bytesPerRow - 1;
    }
    return;
  }
  const rowsPerSlot = ROWS / table.slots;
  table.forEachSet((slot) => {
    for (let row = Math.floor(slot * rowsPerSlot); row < (slot + 1) * rowsPerSlot; row++) visit(row);
  });
}
