import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { decodeDime, encodeDime } from '../../src/tiger/dime.js';
import { RootHasher } from '../../src/tiger/merkle.js';
import { plainEngine } from '../../src/tiger/plain-engine.js';
import { decodeThex, encodeThex, parseThexUri, thexUri } from '../../src/tiger/thex.js';
import { HASH_BYTES, Tiger, tigerIsFast, WORK_AT } from '../../src/tiger/tiger.js';
import { depthFor, TigerTree } from '../../src/tiger/tree.js';
import { wasmEngine } from '../../src/tiger/wasm-engine.js';
import { Malformed } from '../../src/wire/malformed.js';
import { tigerRootOfUrn, toBase32 } from '../../src/wire/urn.js';
import { KiB, MiB, noise, urnHash } from '../download/support/content.js';

function hashWith(tiger: Tiger, bytes: Buffer) {
  tiger.memory.set(bytes, WORK_AT);
  tiger.hash(WORK_AT, bytes.length, WORK_AT);
  return Buffer.from(tiger.memory.subarray(WORK_AT, WORK_AT + HASH_BYTES));
}

const fast = new Tiger(wasmEngine());
const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+-';

describe.for([
  ['WebAssembly', fast],
  ['plain JavaScript', new Tiger(plainEngine())],
])('Tiger in %s', ([, tiger]) => {
  // The authors' vectors, and NESSIE's for the longer padding.
  test.for([
    ['', '3293ac630c13f0245f92bbb1766e16167a4e58492dde73f3'],
    ['abc', '2aab1484e8c158f2bfb8c5ff41b57a525129131c957b5f93'],
    ['Tiger', 'dd00230799f5009fec6debc838bb6a27df2b9d6f110c7937'],
    [ALPHABET, 'f71c8583902afb879edfe610f82c0d4786a3a534504486b5'],
    [
      'Tiger - A Fast New Hash Function, by Ross Anderson and Eli Biham',
      '8a866829040a410c729ad23f5ada711603b3cdd357e4c15e',
    ],
    ['abcdbcdecdefdefgefghfghighijhijkijkljklmklmnlmnomnopnopq', '0f7bf9a19b9c58f2b7610df7e84f0ac3a71c631e7b53f78e'],
    ['1234567890'.repeat(8), '1c14795529fd9f207a958f84c52f11e887fa0cabdfd91bfd'],
  ])('gives the published hash of "%s"', ([text, hash]) => {
    expect(hashWith(tiger, Buffer.from(text)).toString('hex')).toBe(hash);
  });
});

describe('the tree', () => {
  /** THEX's definition, with none of the product's shortcuts. */
  function slowRoot(bytes: Buffer): Buffer {
    if (bytes.length <= KiB) return hashWith(fast, Buffer.concat([Buffer.of(0), bytes]));
    const half = 2 ** Math.floor(Math.log2(bytes.length - 1));
    return hashWith(
      fast,
      Buffer.concat([Buffer.of(1), slowRoot(bytes.subarray(0, half)), slowRoot(bytes.subarray(half))]),
    );
  }

  test('is hashed in WebAssembly where there is any', () => expect(tigerIsFast()).toBe(true));

  test.for([
    [Buffer.alloc(0), 'LWPNACQDBZRYXW3VHJVCJ64QBZNGHOHHHZWCLNQ'],
    [Buffer.alloc(1), 'VK54ZIEEVTWNAUI5D5RDFIL37LX2IQNSTAXFKSA'],
    [Buffer.alloc(1024, 'A'), 'L66Q4YVNAFWVS23X2HJIRA5ZJ7WXR3F26RSASFA'],
    [Buffer.alloc(1025, 'A'), 'PZMRYHGY6LTBEH63ZWAHDORHSYTLO4LEFUIKHWY'],
  ])("has the root that THEX's draft gives (%#)", ([bytes, root]) => expect(TigerTree.of(bytes).root).toBe(root));

  test('has the same root at any depth, and however the bytes are cut', () => {
    const hasher = new RootHasher();
    for (const size of [3, 5, 7, 31, 32, 33, 96, 256, 300].flatMap((kib) => [
      kib * KiB - 1,
      kib * KiB,
      kib * KiB + 1,
    ])) {
      const bytes = noise(size);
      const step = 1 + (size % 40_000);
      for (let at = 0; at < size; at += step) hasher.update(bytes.subarray(at, at + step));
      const roots = [toBase32(hasher.digest()), TigerTree.of(bytes).root, TigerTree.of(bytes, 5).root];
      expect(roots, `${size} bytes`).toEqual(Array(3).fill(toBase32(slowRoot(bytes))));
    }
  });

  test('is as deep as LimeWire wants it', () => {
    const sizes = [
      256 * KiB - 1,
      256 * KiB,
      MiB,
      64 * MiB - 1,
      64 * MiB,
      256 * MiB,
      2 ** 30,
      2 ** 32,
      2 ** 36,
      2 ** 50,
    ];
    expect(sizes.map(depthFor)).toEqual([0, 1, 3, 8, 9, 10, 11, 12, 13, 13]);
  });

  test.for([0, 24 * 4, 25])('refuses a row of %i bytes for a file with three blocks', (length) => {
    expect(() => new TigerTree(600 * KiB, Buffer.alloc(length))).toThrow(Malformed);
  });
});

describe('THEX', () => {
  const data = noise(1_300_000);
  const tree = TigerTree.of(data);
  const [xml, rows] = decodeDime(encodeThex(tree));
  const read = (...records) => decodeThex(encodeDime(records), data.length, tree.root);

  test("reads gtk-gnutella's tree, and writes the same records", () => {
    const theirs = readFileSync(new URL('../fixtures/thex/gtk-gnutella.dime', import.meta.url));
    expect(decodeThex(theirs, data.length, tree.root)).toEqual(tree);
    const comparable = (bytes: Buffer) => [
      bytes.subarray(0, 8),
      ...decodeDime(bytes).map(({ type, data }) => [type, data.toString('latin1').replace(/\r\n|uuid:[^"]*/g, '')]),
    ];
    expect(comparable(encodeThex(tree))).toEqual(comparable(theirs));
  });

  test('takes the last whole row, and none below the depth that is wanted', () => {
    expect(read(xml, { ...rows, data: rows.data.subarray(0, -1) }).depth).toBe(tree.depth - 1);
    expect(decodeThex(encodeThex(TigerTree.of(data, 9)), data.length, tree.root)).toEqual(tree);
  });

  test('joins a record that comes in chunks', () => {
    const parts = [
      { ...rows, data: rows.data.subarray(0, 50) },
      { type: '', id: '', data: rows.data.subarray(50) },
    ];
    const message = encodeDime(parts);
    message[0] |= 1;
    expect(decodeThex(message, data.length, tree.root)).toEqual(tree);
  });

  test('refuses a changed hash, another root, a missing tree and a cut message', () => {
    const changed = Buffer.from(rows.data).fill(0, rows.data.length - 3);
    expect(() => read(xml, { ...rows, data: changed })).toThrow('does not hash to its root');
    expect(() => decodeThex(encodeThex(tree), data.length, 'A'.repeat(39))).toThrow('does not hash to its root');
    expect(() => read(xml)).toThrow('holds no tree');
    expect(() => decodeThex(encodeThex(tree).subarray(0, -1), data.length, tree.root)).toThrow('cut short');
  });

  test("X-Thex-URI may name any path on the servent's own address, and nothing else", () => {
    const { root } = tree;
    const shareaza = `/gnutella/thex/v1?urn:tree:tiger/:${root}&depth=9&ed2k=0`;
    expect(parseThexUri(thexUri(urnHash(data), root))).toEqual({
      path: `/uri-res/N2X?urn:sha1:${urnHash(data)}`,
      root,
    });
    expect(parseThexUri(`${shareaza} ; ${root.toLowerCase()}`)).toEqual({ path: shareaza, root });
    for (const path of ['http://192.0.2.1/a', '//192.0.2.1/a', '/a b', '/a\rb', ''])
      expect(parseThexUri(`${path};${root}`)).toBeUndefined();
    expect(parseThexUri('/a')).toBeUndefined();
  });

  test('a URN holds a root in any of its spellings', () => {
    const kinds = [`bitprint:${urnHash(data)}.`, 'tree:tiger:', 'tree:tiger/:', 'tree:tiger/1024:', 'ttroot:'];
    for (const kind of kinds) expect(tigerRootOfUrn(`urn:${kind}${tree.root}`.toLowerCase())).toBe(tree.root);
    expect(tigerRootOfUrn(`urn:tree:tiger/4096:${tree.root}`)).toBeUndefined();
  });
});
