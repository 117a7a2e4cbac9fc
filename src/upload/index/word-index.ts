import { EMPTY_HASH, extendHash, hashOfText } from './text-hash.js';

const SIGNATURE_BITS = 2048;
const BITS_PER_PREFIX = 3;
/** A whole name or a short word is asked for with no other rare bits to help. */
const BITS_PER_WHOLE = 8;
const PAGE_ROWS = 4096;
const SLICE_LENGTH = PAGE_ROWS / 32;
const SHORT_WORD = 2;

function addBits(bits: number[], hash: number, count: number): void {
  for (let n = 0; n < count; n++) bits.push((extendHash(extendHash(hash, count), n) >>> 0) & (SIGNATURE_BITS - 1));
}

/** The bits of every name in which each of these words starts a word. */
export function prefixBits(words: readonly string[]): number[] {
  const bits: number[] = [];
  for (const word of words) {
    for (let at = 0, hash = EMPTY_HASH; at < word.length; at++) {
      addBits(bits, (hash = extendHash(hash, word.charCodeAt(at))), BITS_PER_PREFIX);
    }
  }
  return bits;
}

/** The bits of every name that has those of these words which are two characters long, as whole words. */
export function shortWordBits(words: readonly string[]): number[] {
  const bits: number[] = [];
  for (const word of words) if (word.length === SHORT_WORD) addBits(bits, ~hashOfText(word), BITS_PER_PREFIX);
  return bits;
}

/** The bits of every name that has just these words in any order, with or without an extension after them. */
export function wholeNameBits(words: readonly string[]): number[] {
  const bits: number[] = [];
  const hash = words.reduce((sum, word) => (sum + hashOfText(word)) | 0, 0);
  addBits(bits, hash, BITS_PER_WHOLE);
  return bits;
}

/**
 * A Bloom filter of each name's words, bit-sliced like the index of the leaves' QRP tables: one read tests a bit of
 * 32 names. A name takes 256 bytes, and a query takes the same time however common each of its words is.
 */
export class WordIndex {
  private readonly pages: (Int32Array | undefined)[] = [];
  /** For each bit, how many names have it. */
  private readonly uses = new Int32Array(SIGNATURE_BITS);

  set(row: number, words: readonly string[], present: boolean): void {
    const page = (this.pages[Math.floor(row / PAGE_ROWS)] ??= new Int32Array(SIGNATURE_BITS * SLICE_LENGTH));
    const mask = 1 << (row & 31);
    const bits = prefixBits(words).concat(
      shortWordBits(words),
      wholeNameBits(words),
      wholeNameBits(words.slice(0, -1)),
    );
    for (const bit of bits) {
      const at = bit * SLICE_LENGTH + ((row % PAGE_ROWS) >> 5);
      if (((page[at]! & mask) !== 0) === present) continue;
      page[at]! ^= mask;
      this.uses[bit]! += present ? 1 : -1;
    }
  }

  /** Visits each row whose name may have all these bits, until `visit` returns false. Whether it saw them all. */
  search(bits: readonly number[], visit: (row: number) => boolean): boolean {
    const { pages } = this;
    const rarest = this.rarestThree(bits);
    if (bits.length === 0 || this.uses[rarest[0]!] === 0) return true;
    // These three are read in any case, which is quicker than a branch that cannot be predicted.
    const [first = 0, second = 0, third = 0] = rarest.map((bit) => bit * SLICE_LENGTH);
    for (let number = 0; number < pages.length; number++) {
      const page = pages[number];
      for (let at = 0; page && at < SLICE_LENGTH; at++) {
        let rows = page[first + at]! & page[second + at]! & page[third + at]!;
        for (let n = bits.length - 1; rows !== 0 && n >= 0; n--) rows &= page[bits[n]! * SLICE_LENGTH + at]!;
        for (; rows !== 0; rows &= rows - 1) {
          if (!visit(number * PAGE_ROWS + at * 32 + 31 - Math.clz32(rows & -rows))) return false;
        }
      }
    }
    return true;
  }

  /** The rarest first. With fewer than three bits, one is repeated. */
  private rarestThree(bits: readonly number[]): number[] {
    const { uses } = this;
    let [first = 0] = bits;
    let [second, third] = [first, first];
    for (const bit of bits) {
      if (bit === first || bit === second) continue;
      if (uses[bit]! < uses[first]!) [first, second, third] = [bit, first, second];
      else if (second === first || uses[bit]! < uses[second]!) [second, third] = [bit, second];
      else if (third === first || uses[bit]! < uses[third]!) third = bit;
    }
    return [first, second, third];
  }
}
