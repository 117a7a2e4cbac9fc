import fc from 'fast-check';
import { expect, test } from 'vitest';
import { randomBelow, seededRandom } from '../../../src/base/random.js';
import { INDEX_BITS, LeafIndex } from '../../../src/routing/qrp/leaf-index.js';
import { QueryHashes } from '../../../src/routing/qrp/query-hashes.js';
import { QrpTable, qrpTableOf } from '../../../src/wire/qrp.js';
import { sha1Urn } from '../../../src/wire/urn.js';

const WORDS = ['alpha', 'bravo', 'charlie', 'delta', 'echo', 'foxtrot', 'golf', 'hotel'];
const SHA1 = 'A'.repeat(32);
/** More than two pages of the index. */
const LEAVES = 600;

const anyTable = fc
  .tuple(fc.constantFrom(12, 16, 16, 16, 17, 19, 21), fc.subarray([...WORDS, sha1Urn(SHA1)]))
  .map(([bits, keys]) => qrpTableOf(bits, keys));
const anyQuery = fc
  .tuple(fc.subarray(WORDS), fc.subarray([SHA1]))
  .map(([words, sha1s]) => new QueryHashes(words, sha1s));
const anyChange = fc.tuple(fc.nat(LEAVES - 1), fc.option(anyTable, { nil: undefined, freq: 2 }));

test('the index finds the leaves that a look at each table finds, as they come, change and go', () => {
  const tables = fc.array(anyTable, { minLength: 1, maxLength: LEAVES, size: 'max' });
  const many = (item) => fc.array(item, { minLength: 30, maxLength: 60 });
  fc.assert(
    fc.property(tables, many(anyChange), many(anyQuery), (first, changes, queries) => {
      const index = new LeafIndex();
      const leaves = Array.from({ length: LEAVES }, (_, id) => ({ id, qrp: undefined }));
      for (const [id, qrp] of [...first.entries(), ...changes]) index.update(Object.assign(leaves[id], { qrp }));
      for (const query of queries) {
        const found = [];
        index.forEachMatch(query, ({ id }) => found.push(id));
        const expected = leaves.filter(({ qrp }) => qrp && query.matches(qrp)).map(({ id }) => id);
        expect(found.sort((a, b) => a - b).join()).toBe(expected.join());
      }
    }),
    { numRuns: 12 },
  );
});

test('the merged table keeps a slot until the last leaf that has it has gone', () => {
  const index = new LeafIndex();
  const leaves = [WORDS.slice(0, 4), WORDS.slice(2)].map((words) => ({ qrp: qrpTableOf(INDEX_BITS + 1, words) }));
  const holds = (words) => Buffer.compare(index.merged().bitmap, qrpTableOf(INDEX_BITS, words).bitmap) === 0;
  for (const leaf of leaves) index.update(leaf);
  expect(holds(WORDS)).toBe(true);
  index.update(Object.assign(leaves[0], { qrp: undefined }));
  expect(holds(WORDS.slice(2))).toBe(true);
  index.update(Object.assign(leaves[1], { qrp: undefined }));
  expect(holds([])).toBe(true);
});

test('a table that was patched in place leaves none of its old slots behind', () => {
  const index = new LeafIndex();
  const leaf = { qrp: qrpTableOf(INDEX_BITS, WORDS.slice(0, 5)) };
  index.update(leaf);
  leaf.qrp.bitmap.set(qrpTableOf(INDEX_BITS, WORDS.slice(3)).bitmap);
  index.update(leaf);
  expect(Buffer.compare(index.merged().bitmap, leaf.qrp.bitmap)).toBe(0);
});

test.for([17, 19, 20, 21])('a crowded table of 2^%i slots is folded to the rows of its slots', (bits) => {
  const random = seededRandom(bits);
  const [qrp, folded] = [new QrpTable(bits), new QrpTable(INDEX_BITS)];
  for (let count = 0; count < folded.slots; count++) {
    const slot = randomBelow(random, qrp.slots);
    qrp.set(slot);
    folded.set(slot >> (bits - INDEX_BITS));
  }
  const index = new LeafIndex();
  index.update({ qrp });
  expect(Buffer.compare(index.merged().bitmap, folded.bitmap)).toBe(0);
});
