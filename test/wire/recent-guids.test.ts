import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RecentGuids } from '../../src/wire/recent-guids.js';

const LIFETIME_MS = 30;

test('it remembers what a map does that forgets its first key when full', () => {
  const steps = fc.array(fc.tuple(fc.nat(12), fc.nat(6)), { maxLength: 200, size: 'max' });
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 10 }), steps, (capacity, additions) => {
      const [recent, plain] = [new RecentGuids(capacity, LIFETIME_MS), new Map()];
      let now = 0;
      for (const [number, waitMs] of additions) {
        const key = `${number}`.padStart(16, '\xff');
        now += waitMs;
        const isKnown = now - (plain.get(key) ?? -Infinity) <= LIFETIME_MS;
        expect([recent.has(key, now), recent.add(key, now)]).toEqual([isKnown, !isKnown]);
        if (!isKnown) plain.set(key, now);
        if (plain.size > capacity) plain.delete(plain.keys().next().value);
      }
    }),
  );
});
