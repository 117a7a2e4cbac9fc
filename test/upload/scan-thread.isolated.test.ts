import { expect, it, onTestFinished, vi } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { Disk, DiskCalls } from '../../src/upload/library/disk.js';
import { CALLS_BEFORE_THREAD, ScanThread } from '../../src/upload/library/scan-thread.js';

// As on a busy machine, where the thread runs and answers before the node gets its core back.
vi.mock('node:worker_threads', async () => {
  const { EventEmitter } = await import('node:events');
  class Worker extends EventEmitter {
    postMessage = () => queueMicrotask(() => this.emit('message', '[null]'));
    terminate = () => undefined;
  }
  return { Worker };
});

it('other work gets a turn after each answer of the scan thread, however soon that comes', async () => {
  const stopping = new AbortController();
  onTestFinished(() => stopping.abort());
  const thread = new ScanThread(new Disk(new DiskCalls(1), new VirtualClock()), stopping.signal);
  let hadTurn = false;
  setImmediate(() => (hadTurn = true));
  expect([await thread.factsAt(Array(CALLS_BEFORE_THREAD).fill('/')), hadTurn]).toEqual([[null], true]);
});
