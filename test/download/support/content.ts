import { createCipheriv, createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import bencode from 'bencode';
import { toBase32 } from '../../../src/wire/urn.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const PIECE = 16 * KiB;

export const sha1 = (bytes: Uint8Array) => createHash('sha1').update(bytes).digest();
export const urnHash = (bytes: Uint8Array) => toBase32(sha1(bytes));

let zeros = Buffer.alloc(0);

/** Bytes that look random, and are the same for the same seed. */
export function noise(length: number, seed = 1) {
  if (zeros.length < length) zeros = Buffer.alloc(length);
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(zeros.subarray(0, length));
}

/** Paths, with slashes, to contents. */
export type Tree = Record<string, Buffer>;

/** A tree whose only path has no slash makes a single-file torrent. `fields` go beside `info`. */
export function torrentOf(tree: Tree, fields = {}, pieceLength = PIECE) {
  const entries = Object.entries(tree).map(([path, data]) => ({ steps: path.split('/'), data }));
  const all = Buffer.concat(Object.values(tree));
  const hashes = [];
  for (let at = 0; at < all.length; at += pieceLength) hashes.push(sha1(all.subarray(at, at + pieceLength)));
  const files = entries.map(({ steps, data }) => ({
    path: steps.slice(1),
    length: data.length,
    ...(steps[1] === '.pad' && { attr: 'p' }),
  }));
  const layout = entries[0].steps.length === 1 ? { length: all.length } : { files };
  const info = { name: entries[0].steps[0], 'piece length': pieceLength, pieces: Buffer.concat(hashes), ...layout };
  return { bytes: Buffer.from(bencode.encode({ ...fields, info })), info, infoHash: sha1(bencode.encode(info)) };
}

export function writeTree(root: string, tree: Tree) {
  for (const [path, data] of Object.entries(tree)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), data);
  }
  return root;
}

/** Short enough to compare and to show in a failure. */
export const digestOf = (tree: Tree) =>
  Object.fromEntries(Object.entries(tree).map(([path, data]) => [path, `${data.length} ${urnHash(data)}`]));

export function digestOfFolder(root: string) {
  const files = readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const paths = files.map((entry) => join(entry.parentPath, entry.name));
  return digestOf(Object.fromEntries(paths.map((path) => [relative(root, path), readFileSync(path)])));
}
