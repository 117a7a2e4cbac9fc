import { createSocket } from 'node:dgram';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { every, SystemClock, VirtualClock } from '../../src/base/clock.js';
import { expiringMap } from '../../src/base/expiring-map.js';
import { closeLater } from '../support/node.js';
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

/** A datagram to ourselves is in the socket by the time that `send` reports. */
async function withDatagramWaiting(seen: string[], action: () => void) {
  const socket = closeLater(createSocket({ type: 'udp4', lookup: (ip, _, found) => found(null, ip, 4) })).on(
    'message',
    () => seen.push('read'),
  );
  await new Promise<void>((resolve) => socket.bind(0, '127.0.0.1', resolve));
  await nextTurn();
  await new Promise((resolve) => socket.send('x', socket.address().port, '127.0.0.1', resolve));
  action();
}

test('a process that was held up reads what has arrived before it runs a timer that came due', async () => {
  const seen: string[] = [];
  const clock = new SystemClock((error) => expect.unreachable(String(error)));
  await withDatagramWaiting(seen, () => {
    clock.after(1, () => seen.push('timer'));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
  });
  await until(() => seen.length === 2);
  expect(seen).toEqual(['read', 'timer']);
});

test('after each nap come the reads, the timers and the caller, and after the last the timers run again', async () => {
  const seen: string[] = [];
  const clock = new SystemClock((error) => expect.unreachable(String(error)));
  const napAgain = () => {
    seen.push('first nap over');
    clock.after(1, () => seen.push('second timer'));
    clock.nap(5, () => {
      seen.push('second nap over');
      clock.after(1, () => seen.push('last timer'));
    });
  };
  await withDatagramWaiting(seen, () => {
    clock.after(1, () => seen.push('first timer'));
    clock.nap(5, napAgain);
  });
  await until(() => seen.length === 6);
  expect(seen).toEqual(['read', 'first timer', 'first nap over', 'second timer', 'second nap over', 'last timer']);
});

test('an expiring map is bounded in age from time zero, and in size', () => {
  const clock = new VirtualClock();
  const map = expiringMap<number>(clock, 2, 100);
  ['a', 'b', 'c'].forEach((key, index) => map.set(key, index));
  expect([map.get('a'), map.get('c')]).toEqual([undefined, 2]);
  clock.advance(101);
  expect(map.get('c')).toBeUndefined();
});
