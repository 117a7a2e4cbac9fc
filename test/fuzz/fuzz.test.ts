import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inputOf, MAX_EDITS, MAX_NOISE, NOISE_RARITY } from './mutation.js';
import { TARGETS } from './targets.js';

const BATCHES = 5;
const BATCH = 200;

const number = fc.noBias(fc.nat());
const edits = fc.array(fc.tuple(number, number, number), { maxLength: MAX_EDITS / 2 });
const recipe = fc.oneof(
  { weight: NOISE_RARITY - 1, arbitrary: fc.record({ sample: number, edits }) },
  { weight: 1, arbitrary: fc.uint8Array({ maxLength: MAX_NOISE, size: 'max' }) },
);

test.for(TARGETS)('$name accepts its samples', async ({ samples, start }) => {
  const check = start();
  for (const sample of samples) expect(await check(Buffer.from(sample)), sample.toString('latin1')).toBe(true);
});

test.for(TARGETS)('$name holds for damaged samples and for noise', async ({ samples, start }) => {
  const verdicts: boolean[] = [];
  const batch = fc.noBias(fc.array(recipe, { maxLength: 2 * BATCH, size: 'max' }));
  const property = fc.asyncProperty(batch, async (recipes) => {
    const check = start();
    for (const each of recipes) verdicts.push(await check(inputOf(each, samples)));
  });
  await fc.assert(property, { seed: 1, numRuns: BATCHES });
  expect(new Set(verdicts)).toEqual(new Set([true, false]));
});
