// A tree as servents exchange it: a description in XML, and then the rows from the root down, in a DIME message.
import { Malformed } from '../wire/malformed.js';
import { toBase32 } from '../wire/urn.js';
import { decodeDime, encodeDime } from './dime.js';
import { SEGMENT_BYTES } from './merkle.js';
import { HASH_BYTES } from './tiger.js';
import { blockCountAt, depthFor, TigerTree } from './tree.js';

export const THEX_CONTENT_TYPE = 'application/dime';
/** The deepest tree that real clients send has 384 KiB. */
export const MAX_THEX_BYTES = 1024 * 1024;

// These are names, which nobody fetches.
const DOCTYPE = 'http://open-content.net/spec/thex/thex.dtd';
const TIGER = 'http://open-content.net/spec/digest/tiger';
const BREADTH_FIRST = 'http://open-content.net/spec/thex/breadthfirst';

export const thexPath = (sha1: string): string => `/uri-res/N2X?urn:sha1:${sha1}`;

/** The value of `X-Thex-URI`, with both hashes in base 32. */
export const thexUri = (sha1: string, root: string): string => `${thexPath(sha1)};${root}`;

/** Undefined unless it names a root, and a path that is safe in a request line and stays on the same server. */
export function parseThexUri(value: string): { path: string; root: string } | undefined {
  const [, path, root] = /^(\/(?![/\\])[!-:<-~]{0,512}) *; *([a-z2-7]{39}) *(?:;|$)/i.exec(value.trim()) ?? [];
  return path === undefined || root === undefined ? undefined : { path, root: root.toUpperCase() };
}

export function encodeThex(tree: TigerTree): Buffer {
  const id = `uuid:${tree.rows[0]!.toString('hex', 0, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')}`;
  const xml = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<!DOCTYPE hashtree SYSTEM "${DOCTYPE}">`,
    '<hashtree>',
    `<file size="${tree.size}" segmentsize="${SEGMENT_BYTES}"/>`,
    `<digest algorithm="${TIGER}" outputsize="${HASH_BYTES}"/>`,
    // THEX counts the root as a level. LimeWire and gtk-gnutella do not, and gtk-gnutella refuses one level too many.
    `<serializedtree depth="${tree.depth}" type="${BREADTH_FIRST}" uri="${id}"/>`,
    '</hashtree>',
  ];
  return encodeDime([
    { type: 'text/xml', id: '', data: Buffer.from(xml.join('')) },
    { type: BREADTH_FIRST, id, data: Buffer.concat(tree.rows) },
  ]);
}

/**
 * The tree of a file of `size` bytes, down to the last whole row or to `depthFor(size)`. Throws `Malformed` unless its
 * rows hash to `root`, or to their own first hash if no root is known. The XML could add nothing to that proof, and some
 * servents get it wrong, so it is not read.
 */
export function decodeThex(bytes: Buffer, size: number, root?: string): TigerTree {
  const hashes = decodeDime(bytes).find(({ type }) => type.toLowerCase() === BREADTH_FIRST)?.data;
  if (!hashes) throw new Malformed('the message holds no tree');
  let row = hashes.subarray(0, HASH_BYTES);
  for (let depth = 1, at = HASH_BYTES; depth <= depthFor(size); depth++) {
    const end = at + blockCountAt(size, depth) * HASH_BYTES;
    if (end > hashes.length) break;
    [row, at] = [hashes.subarray(at, end), end];
  }
  const tree = new TigerTree(size, Buffer.from(row));
  if (tree.root !== (root ?? toBase32(hashes.subarray(0, HASH_BYTES))))
    throw new Malformed('the tree does not hash to its root');
  return tree;
}
