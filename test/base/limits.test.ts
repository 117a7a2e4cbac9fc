import { expect, test } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { limitedLog } from '../../src/base/log-limit.js';
import { TokenBucket } from '../../src/base/token-bucket.js';

test('a bucket gives its burst, then its rate, and saves up no more than the burst', () => {
  const bucket = new TokenBucket(10, 5, 0);
  expect([bucket.take(6, 0), bucket.take(5, 0), bucket.take(1, 99), bucket.take(1, 101)]).toEqual([
    false,
    true,
    false,
    true,
  ]);
  expect(bucket.available(60_000)).toBe(5);
});

test('a debt is paid at the rate', () => {
  const bucket = new TokenBucket(10, 5, 0);
  expect([bucket.borrow(5, 0), bucket.borrow(10, 0), bucket.borrow(0, 400)]).toEqual([0, 1000, 600]);
  expect(bucket.take(1, 1000)).toBe(false);
});

test('a flood of one log line is cut short and counted, and holds up no other', () => {
  const clock = new VirtualClock();
  const lines: object[] = [];
  const write = (fields: object, message: string) => void lines.push({ message, ...fields });
  const log = limitedLog({ debug: write, info: write, warn: write, error: write }, clock);
  for (let i = 0; i < 1000; i++) log.warn({}, 'flood');
  expect(lines.splice(0)).toHaveLength(100);
  log.error({}, 'other');
  clock.advance(5000);
  log.warn({ a: 1 }, 'flood');
  expect(lines.splice(0)).toEqual([{ message: 'other' }, { message: 'flood', a: 1, suppressed: 900 }]);
  for (let i = 0; i < 1000; i++) log.debug({}, 'flood');
  expect(lines).toHaveLength(1000);
});
