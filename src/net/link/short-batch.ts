// Deflate for batches of a few messages. zlib builds three Huffman trees for each batch, only to find that the fixed
// code of RFC 1951 is shorter, and it keeps over 100 KiB between batches. This writes the fixed code, and keeps next to nothing.
import { copyOfStart } from '../../wire/sync-zlib.js';

/** About three queries. The next one repeats their headers, and often a word. */
const HISTORY_BYTES = 128;
const HASH_BITS = 9;
const SHORTEST_MATCH = 3;
/** The lengths up to this one have a symbol each, with no extra bits. */
const LONGEST_MATCH = 10;

const END_OF_BLOCK = 256;
const FIRST_LENGTH_SYMBOL = 257;
/** Three bits each: "not the last block", then the type. */
const FIXED_BLOCK = 0b010;
const STORED_BLOCK = 0b000;

/** Deflate packs bits from the low end, but Huffman codes from their high end. */
function reversed(code: number, bits: number): number {
  let result = 0;
  for (let bit = 0; bit < bits; bit++) result = (result << 1) | ((code >> bit) & 1);
  return result;
}

const CODES = new Uint16Array(280);
const CODE_BITS = new Uint8Array(280);
for (const [first, last, bits, firstCode] of [
  [0, 143, 8, 0x30],
  [144, 255, 9, 0x190],
  [256, 279, 7, 0],
] as const) {
  CODE_BITS.fill(bits, first, last + 1);
  for (let symbol = first; symbol <= last; symbol++) CODES[symbol] = reversed(firstCode + symbol - first, bits);
}
const DISTANCE_CODES = Uint8Array.from({ length: 30 }, (_, code) => reversed(code, 5));

/** A longer batch is worth zlib's own codes. */
export const LONGEST_SHORT_BATCH = 400;

/** A link's history, and after it the batch. */
const window = new Uint8Array(HISTORY_BYTES + LONGEST_SHORT_BATCH + SHORTEST_MATCH);
/** By the hash of three bytes: where in the window they last began. */
const lastSeenAt = new Int16Array(1 << HASH_BITS);
const output = Buffer.allocUnsafeSlow(2 * LONGEST_SHORT_BATCH);

/** Notes the three bytes at `at`, and returns where the last with their hash began, or -1. */
function note(at: number): number {
  const hash =
    Math.imul((window[at]! << 16) | (window[at + 1]! << 8) | window[at + 2]!, 0x9e3779b1) >>> (32 - HASH_BITS);
  const earlier = lastSeenAt[hash]!;
  lastSeenAt[hash] = at;
  return earlier;
}

/** One link's zlib stream, written as blocks in the fixed code. Blocks from another compressor may be put between. */
export class ShortBatchDeflater {
  private readonly history = new Uint8Array(HISTORY_BYTES);
  /** How many bytes at the end of `history` are the stream's latest. */
  private known = 0;
  /** Bits that do not fill a byte yet. The stream starts with the zlib header. */
  private bits = 0x0178;
  private bitCount = 16;
  private written = 0;

  /** `batch` has `LONGEST_SHORT_BATCH` bytes at most. The peer can read all of it from the result. */
  deflate(batch: Buffer): Buffer {
    const end = HISTORY_BYTES + batch.length;
    window.set(this.history);
    window.set(batch, HISTORY_BYTES);
    lastSeenAt.fill(-1);
    for (let at = HISTORY_BYTES - this.known; at < HISTORY_BYTES; at++) note(at);
    for (let at = 0; at < HISTORY_BYTES; at++) this.history[at] = window[batch.length + at]!;
    this.known = Math.min(HISTORY_BYTES, this.known + batch.length);

    this.put(FIXED_BLOCK, 3);
    for (let at = HISTORY_BYTES; at < end;) at += this.putNext(at, end);
    this.putSymbol(END_OF_BLOCK);
    // As in zlib's partial flush, an empty block pushes the end of the real one out of the bits that stay behind.
    this.put(FIXED_BLOCK, 3);
    this.putSymbol(END_OF_BLOCK);
    return this.takeOutput();
  }

  /** The bytes that bring the stream to a byte boundary, where another compressor's blocks can follow. */
  handOver(): Buffer {
    this.known = 0;
    if (this.bitCount % 8 !== 0) {
      this.put(STORED_BLOCK, 3);
      this.put(0, -this.bitCount & 7);
      // Its length, which is zero, and the complement of that.
      this.put(0, 16);
      this.put(0xffff, 16);
    }
    this.put(0, 0);
    return this.takeOutput();
  }

  /** Writes a match or one literal, and returns how many bytes of the window that covers. */
  private putNext(at: number, end: number): number {
    const earlier = note(at);
    const longest = earlier < 0 ? 0 : Math.min(LONGEST_MATCH, end - at);
    let length = 0;
    while (length < longest && window[earlier + length] === window[at + length]) length++;
    if (length < SHORTEST_MATCH) {
      this.putSymbol(window[at]!);
      return 1;
    }
    this.putSymbol(FIRST_LENGTH_SYMBOL + length - SHORTEST_MATCH);
    // Each two distance codes cover twice the range of the two before, and extra bits say where in it.
    const offset = at - earlier - 1;
    const extraBits = Math.max(0, 30 - Math.clz32(offset));
    this.put(DISTANCE_CODES[2 * extraBits + (offset >> extraBits)]!, 5);
    this.put(offset & ((1 << extraBits) - 1), extraBits);
    for (let next = 1; next < length; next++) note(at + next);
    return length;
  }

  private putSymbol(symbol: number): void {
    this.put(CODES[symbol]!, CODE_BITS[symbol]!);
  }

  private put(value: number, count: number): void {
    let bits = this.bits | (value << this.bitCount);
    let bitCount = this.bitCount + count;
    for (; bitCount >= 8; bitCount -= 8, bits >>= 8) output[this.written++] = bits;
    this.bits = bits;
    this.bitCount = bitCount;
  }

  private takeOutput(): Buffer {
    const bytes = copyOfStart(output, this.written);
    this.written = 0;
    return bytes;
  }
}
