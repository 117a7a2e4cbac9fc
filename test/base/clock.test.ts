import fc from 'fast-check';
import { expect, test } from 'vitest';
import { every, SystemClock, VirtualClock } from '../../src/base/clock.js';
import { expiringMap } from '../../src/base/expiring-map.js';
import { until } from '../support/wait.js';

test('timers fire in order of time, then of setting, and cancelled ones never', () => {
  const timers = fc.array(fc.record({ delay: fc.nat(20), cancelled: fc.boolean() }), { maxLength: 60, size: 'max' });
  const property = fc.property(timers, (plan) => {
    const clock = new VirtualClock();
    const fired: number[][] = [];
    const handles = plan.map(({ delay }, index) => clock.after(delay, () => fired.push([clock.now(), index])));
    plan.forEach(({ cancelled }, index) => cancelled && handles[index].cancel());
    clock.advance(20);
    const expected = plan.flatMap(({ delay, cancelled }, index) => (cancelled ? [] : [[delay, index]]));
    expect(fired).toEqual(expected.sort((a, b) => a[0] - b[0]));
    expect(clock.pendingTimers).toBe(0);
  });
  fc.assert(property, { seed: 1 });
});

test('a repeating timer can cancel itself', () => {
  const clock = new VirtualClock();
  let runs = 0;
  const timer = every(clock, 10, () => ++runs === 3 && timer.cancel());
  clock.advance(1000);
  expect(runs).toBe(3);
});

test('a timer that throws does not stop the next one', async () => {
  const seen: unknown[] = [];
  const clock = new SystemClock((error) => seen.push(error));
  clock.after(1, () => JSON.parse('{'));
  clock.after(2, () => seen.push('next'));
  await until(() => seen.length === 2);
  clock.stop();
  expect(seen).toEqual([expect.any(SyntaxError), 'next']);
});

test('an expiring map is bounded in age from time zero, and in size', () => {
  const clock = new VirtualClock();
  const map = expiringMap<number>(clock, 2, 100);
  ['a', 'b', 'c'].forEach((key, index) => map.set(key, index));
  expect([map.get('a'), map.get('c')]).toEqual([undefined, 2]);
  clock.advance(101);
  expect(map.get('c')).toBeUndefined();
});
