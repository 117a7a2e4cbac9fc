import { constants, deflateSync, inflateSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { seededRandom } from '../../../src/base/random.js';
import { BorrowingDeflater, OwnDeflater, SHARED_COMPRESSORS } from '../../../src/net/link/link-deflater.js';
import { LONGEST_SHORT_BATCH, ShortBatchDeflater } from '../../../src/net/link/short-batch.js';
import { message, query } from '../../support/core-messages.js';

const inflated = (stream: Buffer[]) => inflateSync(Buffer.concat(stream), { finishFlush: constants.Z_SYNC_FLUSH });

/** Few different bytes, so that messages repeat parts of each other, in one link and between links. */
const repetitive = (minLength: number, maxLength: number) =>
  fc.array(fc.constantFrom(0, 0, 0, 97, 143, 144, 255), { minLength, maxLength, size: 'max' });
const anyMessage = fc
  .tuple(repetitive(16, 16), fc.oneof(repetitive(0, 40), repetitive(0, 40), repetitive(0, 700)))
  .map(([muid, payload]) => message(0x80, { muid: Buffer.from(muid) }, payload));
const anyBatch = fc.array(anyMessage, { minLength: 1, maxLength: 3 }).map((messages) => Buffer.concat(messages));

test.for([
  ['their own compressors', OwnDeflater],
  ['borrowed compressors', BorrowingDeflater],
] as const)('zlib reads every batch at once from links with %s, however they take turns', ([, Deflater]) => {
  const linkCount = SHARED_COMPRESSORS + 4;
  const turns = fc.array(fc.tuple(fc.nat(linkCount - 1), anyBatch), { minLength: 60, maxLength: 120 });
  fc.assert(
    fc.property(turns, (batches) => {
      const links = Array.from({ length: linkCount }, () => ({ deflater: new Deflater(), plain: [], sent: [] }));
      for (const [index, batch] of batches) {
        const { deflater, plain, sent } = links[index];
        plain.push(batch);
        sent.push(deflater.deflate(batch));
        expect(inflated(sent).equals(Buffer.concat(plain))).toBe(true);
      }
      for (const { deflater } of links) deflater.close();
    }),
    { numRuns: 25 },
  );
});

test('a short batch may hold any byte, and follow a message of any length', () => {
  const random = seededRandom(1);
  const deflater = new ShortBatchDeflater();
  const lengths = Array.from({ length: LONGEST_SHORT_BATCH - 22 }, (_, length) => length);
  const batches = lengths.map((length) => message(0x80, {}, random.bytes(length)));
  batches.push(message(0x80, { muid: Buffer.alloc(16, 0xfe) }, Buffer.alloc(LONGEST_SHORT_BATCH - 23, 0xff)));
  expect(inflated(batches.map((batch) => deflater.deflate(batch))).equals(Buffer.concat(batches))).toBe(true);
});

test('a lone query takes no more bytes than it has', () => {
  const random = seededRandom(1);
  const deflater = new BorrowingDeflater();
  const queries = Array.from({ length: 100 }, () => query({ muid: random.bytes(16) }));
  const sent = queries.map((each) => deflater.deflate(each));
  expect(Buffer.concat(sent).length).toBeLessThan(Buffer.concat(queries).length);
});

test('a leaf that gets long batches has them compressed against each other, until others take its compressor', () => {
  const batch = message(0x81, {}, seededRandom(1).bytes(1000));
  const [leaf, ...others] = Array.from({ length: 1 + SHARED_COMPRESSORS }, () => new BorrowingDeflater());
  const alone = deflateSync(batch).length;
  expect(leaf.deflate(batch).length).toBeLessThan(alone + 10);
  expect(leaf.deflate(batch).length).toBeLessThan(alone / 10);
  for (const other of others) other.deflate(batch);
  expect(leaf.deflate(batch).length).toBeGreaterThan(1000);
  for (const deflater of [leaf, ...others]) deflater.close();
});
