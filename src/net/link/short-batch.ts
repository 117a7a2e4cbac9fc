// Deflate for batches of a few messages. zlib builds three Huffman trees for each batch, only to find that the fixed
// code of RFC 1951 is shorter, and it keeps over 100 KiB between batches. This writes the fixed code, and keeps 32 bytes.
import { HEADER_LENGTH, LENGTH_AT } from '../../wire/message.js';

/** Only the start of a message repeats the one before: its type, TTL, hops, length and flags. */
const REMEMBERED_BYTES = 32;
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

const output = Buffer.allocUnsafeSlow(2 * LONGEST_SHORT_BATCH);

/** One link's zlib stream, written as blocks in the fixed code. Blocks from another compressor may be put between. */
export class ShortBatchDeflater {
  private readonly previous = new Uint8Array(REMEMBERED_BYTES);
  /** The whole length of the last message, which is how far back its start lies. Zero when that is unknown. */
  private previousLength = 0;
  /** Bits that do not fill a byte yet. The stream starts with the zlib header. */
  private bits = 0x0178;
  private bitCount = 16;
  private written = 0;

  /** `batch` is whole messages, of `LONGEST_SHORT_BATCH` bytes at most. The peer can read all of it from the result. */
  deflate(batch: Buffer): Buffer {
    this.put(FIXED_BLOCK, 3);
    for (let start = 0; start < batch.length; start += this.previousLength) {
      this.putMessage(batch, start, HEADER_LENGTH + batch.readUInt32LE(start + LENGTH_AT));
    }
    this.putSymbol(END_OF_BLOCK);
    // As in zlib's partial flush, an empty block pushes the end of the real one out of the bits that stay behind.
    this.put(FIXED_BLOCK, 3);
    this.putSymbol(END_OF_BLOCK);
    return this.takeOutput();
  }

  /** The bytes that bring the stream to a byte boundary, where another compressor's blocks can follow. */
  handOver(): Buffer {
    this.previousLength = 0;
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

  private putMessage(batch: Buffer, start: number, length: number): void {
    const { previous, previousLength } = this;
    const comparable = Math.min(length, previousLength, REMEMBERED_BYTES);
    for (let at = 0; at < length;) {
      let run = 0;
      while (run < LONGEST_MATCH && at + run < comparable && batch[start + at + run] === previous[at + run]) run++;
      if (run >= SHORTEST_MATCH) {
        this.putMatch(run, previousLength);
        at += run;
      } else this.putSymbol(batch[start + at++]!);
    }
    for (let at = Math.min(length, REMEMBERED_BYTES); at-- > 0;) previous[at] = batch[start + at]!;
    this.previousLength = length;
  }

  /** `distance` is at least 5, as every message is. */
  private putMatch(length: number, distance: number): void {
    this.putSymbol(FIRST_LENGTH_SYMBOL + length - SHORTEST_MATCH);
    const extraBits = 30 - Math.clz32(distance - 1);
    this.put(DISTANCE_CODES[2 * extraBits + ((distance - 1) >> extraBits)]!, 5);
    this.put((distance - 1) & ((1 << extraBits) - 1), extraBits);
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
    const bytes = Buffer.allocUnsafe(this.written);
    for (let at = 0; at < bytes.length; at++) bytes[at] = output[at]!;
    this.written = 0;
    return bytes;
  }
}
