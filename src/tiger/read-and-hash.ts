// Runs on the hashing thread, where a blocking read is the cheapest kind and holds nobody up.
import { createHash } from 'node:crypto';
import { closeSync, constants, fstatSync, openSync, readSync, realpathSync } from 'node:fs';
import { toBase32 } from '../wire/urn.js';
import { RowHasher, TigerTree } from './tree.js';

export interface FileToHash {
  /** With every link resolved. If a link has come in its way since, the error's code is `ELOOP`. */
  realPath: string;
  /** If the file has another, the error's code is `ECHANGED`. */
  size: number;
}

export interface FileHashes {
  /** In base 32. */
  sha1: string;
  /** Its root in base 32, and the `row` of a `TigerTree`. Below 256 KiB the row is just the root, and is left out. */
  tree?: { root: string; row?: Uint8Array };
  /** The first 512 bytes, as Latin-1, from which a caller can tell what kind of file it is. */
  head: string;
  /** Taken after the last read. If they equal those of an earlier scan, the hashes are of the file that it saw. */
  stats: { size: bigint; mtimeNs: bigint; ctimeNs: bigint; ino: bigint; dev: bigint };
}

const HEAD_BYTES = 512;
/** Both hashes find this much still in the processor's cache. */
const chunk = Buffer.allocUnsafe(128 * 1024);

const failure = (code: string, message: string): Error => Object.assign(new Error(message), { code });
const changed = (): Error => failure('ECHANGED', 'the file has changed');

export function readAndHash(file: FileToHash, withTree: boolean, onRead: (bytes: number) => void): FileHashes {
  const { realPath, size } = file;
  if (realpathSync.native(realPath) !== realPath) throw failure('ELOOP', 'its path leads through a link');
  // The file may have become a pipe, which would block.
  const descriptor = openSync(realPath, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const sha1 = createHash('sha1');
    const blocks = withTree ? new RowHasher(size) : undefined;
    let head = '';
    for (let at = 0; at < size;) {
      const bytes = chunk.subarray(0, readSync(descriptor, chunk, 0, Math.min(chunk.length, size - at), at));
      if (bytes.length === 0) throw changed();
      if (at === 0) head = bytes.toString('latin1', 0, HEAD_BYTES);
      sha1.update(bytes);
      blocks?.update(bytes);
      at += bytes.length;
      onRead(bytes.length);
    }
    const { size: sizeNow, mtimeNs, ctimeNs, ino, dev } = fstatSync(descriptor, { bigint: true });
    if (sizeNow !== BigInt(size)) throw changed();
    const hashes: FileHashes = {
      sha1: toBase32(sha1.digest()),
      head,
      stats: { size: sizeNow, mtimeNs, ctimeNs, ino, dev },
    };
    if (blocks) {
      const { root, row, depth } = new TigerTree(size, blocks.digest());
      // A copy, since a small Buffer would take Node's whole pool along to the other thread.
      hashes.tree = depth === 0 ? { root } : { root, row: new Uint8Array(row) };
    }
    return hashes;
  } finally {
    closeSync(descriptor);
  }
}
