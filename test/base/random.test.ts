import { expect, test } from 'vitest';
import { randomBelow, sample, seededRandom } from '../../src/base/random.js';

test('a seed gives the same bytes each time, and another seed others', () => {
  expect(seededRandom(1).bytes(32)).toEqual(seededRandom(1).bytes(32));
  expect(seededRandom(1).bytes(32)).not.toEqual(seededRandom(2).bytes(32));
});

test('every number below the limit comes up', () => {
  const random = seededRandom(1);
  expect(new Set(Array.from({ length: 200 }, () => randomBelow(random, 4)))).toEqual(new Set([0, 1, 2, 3]));
});

test('a sample repeats nothing, and each order is about as likely', () => {
  const random = seededRandom(1);
  const counts: Record<string, number> = {};
  for (let i = 0; i < 6000; i++) {
    const drawn = sample(random, 'abc', 2).join('');
    counts[drawn] = (counts[drawn] ?? 0) + 1;
  }
  expect(Object.keys(counts).sort()).toEqual(['ab', 'ac', 'ba', 'bc', 'ca', 'cb']);
  expect(Object.values(counts).filter((count) => Math.abs(count - 1000) > 100)).toEqual([]);
  expect([sample(random, 'ab', 5).length, sample(random, 'ab', -1).length]).toEqual([2, 0]);
});
