import { expect, test } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { expiringMap } from '../../src/base/expiring-map.js';

test('a map that is far from full lets go of what has expired, and of nothing else', () => {
  const clock = new VirtualClock();
  const map = expiringMap(clock, 100_000, 1000);
  let largest = 0;
  for (let key = 0; key < 10_000; key++, clock.advance(1)) largest = Math.max(largest, map.set(`${key}`, true).size);
  expect(largest).toBeLessThanOrEqual(1300);
  expect([...map.keys()]).toHaveLength(1000);
});
