import { randomBytes } from 'node:crypto';
import { Socket } from 'node:net';
import { expect, test, vi } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { LinkWriter } from '../../../src/net/link/link-writer.js';
import { BATCH_BYTES } from '../../../src/net/link/send-queue.js';
import { WriteScheduler } from '../../../src/net/link/write-scheduler.js';
import { hitFor, query } from '../support.js';

function enrol(scheduler: WriteScheduler, dueAt: number, flush: () => void) {
  scheduler.enrol({ dueAt, flush });
  scheduler.wakeBy(dueAt);
}

test('a writer that comes while a round is overdue joins it, and does not put it off', () => {
  const clock = new VirtualClock();
  // As after a nap: the time has passed, and the timers have yet to run.
  const lateClock = { lateMs: 0, now: () => clock.now() + lateClock.lateMs, after: vi.fn(clock.after.bind(clock)) };
  const scheduler = new WriteScheduler(lateClock);
  const flush = vi.fn();
  enrol(scheduler, 10, flush);
  lateClock.lateMs = 40;
  enrol(scheduler, 0, flush);
  expect(lateClock.after).toHaveBeenCalledOnce();
  clock.advance(10);
  expect(flush).toHaveBeenCalledTimes(2);
});

test('a writer that throws does not keep the later ones from writing', () => {
  const clock = new VirtualClock();
  const scheduler = new WriteScheduler(clock);
  const later = vi.fn();
  enrol(scheduler, 0, () => JSON.parse('{'));
  enrol(scheduler, 0, later);
  expect(() => clock.advance(1)).toThrow(SyntaxError);
  clock.advance(100);
  expect(later).toHaveBeenCalledOnce();
});

test('the links count as streaming for a moment after one has filled a batch', () => {
  const clock = new VirtualClock();
  const scheduler = new WriteScheduler(clock);
  const socket = Object.assign(new Socket(), { write: () => true });
  const options = { clock, scheduler, deflate: false, socketBytes: { written: 0 }, onStalled: expect.unreachable };
  const writer = new LinkWriter(socket, { ...options, profile: 'ultrapeer' });
  writer.send(hitFor(query()));
  clock.advance(1);
  expect([options.socketBytes.written > 0, scheduler.isStreaming]).toEqual([true, false]);
  writer.send(hitFor(query(), { xml: randomBytes(BATCH_BYTES) }));
  expect(scheduler.isStreaming).toBe(true);
  clock.advance(100);
  expect(scheduler.isStreaming).toBe(false);
});
