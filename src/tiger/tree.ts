import { Malformed } from '../wire/malformed.js';
import { toBase32 } from '../wire/urn.js';
import { RootHasher, rowAbove, SEGMENT_BYTES } from './merkle.js';
import { HASH_BYTES } from './tiger.js';

/** Each of these file sizes, as a power of two, adds a level. gtk-gnutella agrees with LimeWire, but stops at 11. */
const DEEPER_FROM = [18, 19, 20, 21, 22, 23, 24, 25, 26, 28, 30, 32, 36];

/** How many levels below the root real clients want. LimeWire refuses a tree that is two levels short. */
export const depthFor = (size: number): number => DEEPER_FROM.filter((power) => size >= 2 ** power).length;

/** How much of a file each hash covers, `depth` levels below the root. */
export function blockBytesAt(size: number, depth: number): number {
  let blockBytes = SEGMENT_BYTES;
  while (blockBytes * 2 ** depth < size) blockBytes *= 2;
  return blockBytes;
}

/** An empty file has one empty block. */
export const blockCountAt = (size: number, depth: number): number => Math.ceil(size / blockBytesAt(size, depth)) || 1;

/** The top of a file's tree, down to one hash for each block. */
export class TigerTree {
  /** From the root down to `row`. */
  readonly rows: readonly Buffer[];
  readonly blockBytes: number;

  /** `row` is the blocks' hashes end to end, and all that needs storing. Throws `Malformed` if it does not fit `size`. */
  constructor(
    readonly size: number,
    readonly row: Buffer,
  ) {
    const blocks = row.length / HASH_BYTES;
    const depth = Math.ceil(Math.log2(blocks || 1));
    if (blocks !== blockCountAt(size, depth)) throw new Malformed('the tree does not fit the size of the file');
    const rows = [row];
    while (rows.length <= depth) rows.unshift(rowAbove(rows[0]!));
    this.rows = rows;
    this.blockBytes = blockBytesAt(size, depth);
  }

  /** Hashes on the calling thread. */
  static of(bytes: Uint8Array, depth = depthFor(bytes.length)): TigerTree {
    return new TigerTree(bytes.length, new RowHasher(bytes.length, depth).update(bytes).digest());
  }

  /** In base 32, as in a URN. */
  get root(): string {
    return toBase32(this.rows[0]!);
  }

  get depth(): number {
    return this.rows.length - 1;
  }

  get blockCount(): number {
    return this.row.length / HASH_BYTES;
  }

  hashOfBlock(block: number): Buffer {
    return this.row.subarray(block * HASH_BYTES, (block + 1) * HASH_BYTES);
  }
}

/** The hashes of the blocks of a stream of `size` bytes. */
export class RowHasher {
  private readonly blockBytes: number;
  private readonly block = new RootHasher();
  private readonly hashes: Buffer[] = [];
  private filled = 0;

  constructor(size: number, depth = depthFor(size)) {
    this.blockBytes = blockBytesAt(size, depth);
  }

  update(bytes: Uint8Array): this {
    for (let at = 0; at < bytes.length;) {
      const part = bytes.subarray(at, at + this.blockBytes - this.filled);
      this.block.update(part);
      at += part.length;
      this.filled = (this.filled + part.length) % this.blockBytes;
      if (this.filled === 0) this.hashes.push(this.block.digest());
    }
    return this;
  }

  digest(): Buffer {
    if (this.filled > 0 || this.hashes.length === 0) this.hashes.push(this.block.digest());
    return Buffer.concat(this.hashes);
  }
}
