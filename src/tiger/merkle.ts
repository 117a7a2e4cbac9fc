// The Merkle tree of THEX: Tiger over segments of 1 KiB, and then over pairs of hashes. One with no partner moves up.
import { HASH_BYTES, tiger, WORK_AT } from './tiger.js';

export const SEGMENT_BYTES = 1024;
const SEGMENT_PREFIX = 0x00;
const PAIR_PREFIX = 0x01;

/** As much as fits into Tiger's memory at once. It is a power of two, so a stretch has a subtree of its own. */
const STRETCH_BYTES = 32 * SEGMENT_BYTES;
// Each has a spare byte before it, for a prefix.
const HASHES_AT = WORK_AT + 8;
const STRETCH_AT = HASHES_AT + (STRETCH_BYTES / SEGMENT_BYTES) * HASH_BYTES + 8;

/** The prefix overwrites the byte before `at`, which belongs to what has been hashed already. */
function hashWithPrefix(prefix: number, at: number, length: number, hashAt: number): void {
  const hasher = tiger();
  hasher.memory[at - 1] = prefix;
  hasher.hash(at - 1, length + 1, hashAt);
}

function rootOfStretch(bytes: Uint8Array): Uint8Array {
  const { memory } = tiger();
  memory.set(bytes, STRETCH_AT);
  const segments = Math.ceil(bytes.length / SEGMENT_BYTES) || 1;
  for (let segment = 0; segment < segments; segment++) {
    const at = segment * SEGMENT_BYTES;
    const length = Math.min(SEGMENT_BYTES, bytes.length - at);
    hashWithPrefix(SEGMENT_PREFIX, STRETCH_AT + at, length, HASHES_AT + segment * HASH_BYTES);
  }
  for (let count = segments; count > 1; count = Math.ceil(count / 2)) {
    for (let left = 0; left < count; left += 2) {
      const [from, to] = [HASHES_AT + left * HASH_BYTES, HASHES_AT + (left / 2) * HASH_BYTES];
      if (left + 1 < count) hashWithPrefix(PAIR_PREFIX, from, 2 * HASH_BYTES, to);
      else memory.copyWithin(to, from, from + HASH_BYTES);
    }
  }
  return memory.slice(HASHES_AT, HASHES_AT + HASH_BYTES);
}

function join(left: Uint8Array, right: Uint8Array): Uint8Array {
  if (right.length === 0) return left;
  const { memory } = tiger();
  memory.set(left, HASHES_AT);
  memory.set(right, HASHES_AT + HASH_BYTES);
  hashWithPrefix(PAIR_PREFIX, HASHES_AT, 2 * HASH_BYTES, HASHES_AT);
  return memory.slice(HASHES_AT, HASHES_AT + HASH_BYTES);
}

/** A row is hashes end to end. */
export function rowAbove(row: Buffer): Buffer {
  const above: Uint8Array[] = [];
  for (let at = 0; at < row.length; at += 2 * HASH_BYTES) {
    above.push(join(row.subarray(at, at + HASH_BYTES), row.subarray(at + HASH_BYTES, at + 2 * HASH_BYTES)));
  }
  return Buffer.concat(above);
}

/** The root of the tree over a stream of bytes. */
export class RootHasher {
  /** The roots of the complete subtrees so far, the largest first. */
  private roots: Uint8Array[] = [];
  private stretches = 0;
  /** Copies of what has come since the last whole stretch. */
  private pending: Buffer[] = [];
  private pendingBytes = 0;

  update(bytes: Uint8Array): this {
    for (let at = 0; at < bytes.length;) {
      const part = bytes.subarray(at, at + STRETCH_BYTES - this.pendingBytes);
      at += part.length;
      if (part.length === STRETCH_BYTES) {
        this.addStretch(part);
      } else {
        this.pending.push(Buffer.from(part));
        if ((this.pendingBytes += part.length) === STRETCH_BYTES) this.addPending();
      }
    }
    return this;
  }

  /** Also readies the hasher for another stream. */
  digest(): Buffer {
    if (this.pendingBytes > 0 || this.stretches === 0) this.addPending();
    const root = this.roots.reduceRight((right, left) => join(left, right));
    [this.roots, this.stretches] = [[], 0];
    return Buffer.from(root);
  }

  private addPending(): void {
    this.addStretch(Buffer.concat(this.pending));
    [this.pending, this.pendingBytes] = [[], 0];
  }

  private addStretch(bytes: Uint8Array): void {
    let root = rootOfStretch(bytes);
    // Two subtrees of one size join, as the digits of a binary count carry.
    for (let count = ++this.stretches; count % 2 === 0; count /= 2) root = join(this.roots.pop()!, root);
    this.roots.push(root);
  }
}
