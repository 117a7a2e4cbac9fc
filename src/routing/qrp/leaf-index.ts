import { QrpTable } from '../../wire/qrp.js';
import type { Peer } from '../peer.js';
import type { QueryHashes } from './query-hashes.js';

/** LimeWire's table size. A larger table is folded to it, and checked again after a match. */
export const INDEX_BITS = 16;
const ROWS = 1 << INDEX_BITS;

/** The first page is widened up to this. Then the index grows by whole pages of 2 MiB, and nothing is copied. */
const MAX_WORDS_PER_ROW = 8;
const LEAVES_PER_PAGE = 32 * MAX_WORDS_PER_ROW;

const rowOf = (hash: number): number => hash >>> (32 - INDEX_BITS);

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
  private readonly columnOf = new Map<Peer, number>();
  /** How many leaves have each slot. */
  private readonly leavesInRow = new Uint16Array(ROWS);
  /** While matching: entry n has the leaves that have missed more than n words. */
  private readonly missed = new Int32Array(32);

  /** Takes in the leaf's present table, or forgets the leaf if it has none. */
  update(leaf: Peer): void {
    let column = this.columnOf.get(leaf);
    if (column === undefined && !leaf.qrp) return;
    if (column === undefined) column = this.freeColumn();
    else this.clear(column);
    this.leafAt[column] = leaf.qrp && leaf;
    if (leaf.qrp) {
      this.columnOf.set(leaf, column);
      this.fill(column, leaf.qrp);
    } else this.columnOf.delete(leaf);
    this.revision++;
  }

  /** Calls `visit` for each leaf whose table matches. */
  forEachMatch(query: QueryHashes, visit: (leaf: Peer) => void): void {
    const { words, urns, missesAllowed } = query;
    const { pages, leafAt } = this;
    for (let first = 0; first < leafAt.length; first += 32) {
      const page = pages[(first / LEAVES_PER_PAGE) | 0]!;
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

  private fill(column: number, table: QrpTable): void {
    const { page, word, bit } = this.locate(column);
    const { wordsPerRow } = this;
    const rowsPerSlot = ROWS / table.slots;
    table.forEachSet((slot) => {
      const end = (slot + 1) * rowsPerSlot;
      for (let row = Math.floor(slot * rowsPerSlot); row < end; row++) {
        if (!(page[row * wordsPerRow + word]! & bit)) this.leavesInRow[row]!++;
        page[row * wordsPerRow + word]! |= bit;
      }
    });
  }

  private clear(column: number): void {
    const { page, word, bit } = this.locate(column);
    const { wordsPerRow } = this;
    for (let row = 0; row < ROWS; row++) {
      if (!(page[row * wordsPerRow + word]! & bit)) continue;
      page[row * wordsPerRow + word]! &= ~bit;
      this.leavesInRow[row]!--;
    }
  }

  private locate(column: number): { page: Int32Array; word: number; bit: number } {
    const page = (this.pages[Math.floor(column / LEAVES_PER_PAGE)] ??= new Int32Array(ROWS * this.wordsPerRow));
    return { page, word: (column % LEAVES_PER_PAGE) >> 5, bit: 1 << (column & 31) };
  }

  private freeColumn(): number {
    const { leafAt, wordsPerRow } = this;
    if (this.columnOf.size < leafAt.length) return leafAt.indexOf(undefined);
    if (leafAt.length === 32 * wordsPerRow && wordsPerRow < MAX_WORDS_PER_ROW) this.widenFirstPage();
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
