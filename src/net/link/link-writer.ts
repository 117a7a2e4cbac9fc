import type { Socket } from 'node:net';
import { constants, createDeflate } from 'node:zlib';
import type { Clock, Timer } from '../../base/clock.js';
import { kindOf } from '../../wire/message.js';
import { SyncZlib } from '../../wire/sync-zlib.js';
import { BATCH_BYTES, priorityOf, SendQueue } from './send-queue.js';
import type { Writer, WriteScheduler } from './write-scheduler.js';

/** The least time between two writes to a link. A quiet link writes at once. */
const GAP_MS = { control: 50, answer: 120, bulk: 200 };

export const STALL_MS = 120_000;

/** Small windows keep the compressors of hundreds of links in the CPU's cache. A leaf's traffic repeats the least. */
export const WRITE_PROFILES = {
  ultrapeer: { queueBytes: 512 * 1024, windowBits: 13, memLevel: 6, level: 4 },
  leaf: { queueBytes: 256 * 1024, windowBits: 11, memLevel: 4, level: 2 },
} as const;

export interface WriterOptions {
  clock: Clock;
  scheduler: WriteScheduler;
  profile: keyof typeof WRITE_PROFILES;
  deflate: boolean;
  socketBytes: { written: number };
  /** The peer has stopped reading. Never called from within `send`. */
  onStalled: () => void;
}

/** The sending half of a link: queue, batch, deflate, write. */
export class LinkWriter implements Writer {
  dueAt = Infinity;
  readonly queue: SendQueue;

  private readonly deflater: SyncZlib | undefined;
  private wroteAt = -Infinity;
  private scheduled = false;
  private closed = false;
  /** Runs while the socket takes no more. */
  private stallTimer: Timer | undefined;
  private failTimer: Timer | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly options: WriterOptions,
  ) {
    const { queueBytes, ...zlibOptions } = WRITE_PROFILES[options.profile];
    this.queue = new SendQueue(queueBytes);
    if (options.deflate)
      this.deflater = new SyncZlib(createDeflate({ ...zlibOptions, chunkSize: constants.Z_MIN_CHUNK }));
    socket.on('drain', () => {
      this.stallTimer?.cancel();
      this.stallTimer = undefined;
      this.scheduleAt(0);
    });
  }

  send(message: Buffer): boolean {
    if (this.closed) return false;
    const { queue } = this;
    const { scheduler, clock } = this.options;
    const priority = priorityOf(message);
    if (priority === 'control' && kindOf(message) === 'bye') {
      // Nothing may follow a Bye, so it takes the lane that is written last.
      queue.add(message, 'bulk');
      return true;
    }
    if (!queue.hasRoomFor(message.length, priority) && !scheduler.draining) {
      // Not on the stall timer, which a drain would cancel: the message is lost whatever the peer does next.
      if (priority === 'control') this.failTimer ??= clock.after(0, this.options.onStalled);
      return false;
    }
    queue.add(message, priority);
    // At shutdown the socket takes it all, since emptying a lane of many megabytes is slow.
    const mayWriteNow = scheduler.draining || (!this.stallTimer && scheduler.isUncapped);
    if (queue.length >= BATCH_BYTES && mayWriteNow) this.write(clock.now());
    this.scheduleAt(this.wroteAt + GAP_MS[priority]);
    return true;
  }

  flush(now: number): void {
    this.scheduled = false;
    this.dueAt = Infinity;
    if (this.closed || this.stallTimer || this.queue.length === 0) return;
    this.write(now);
    this.scheduleAt(now);
  }

  /** Hands all that is queued to the socket, and writes no more. */
  close(): void {
    if (this.closed) return;
    while (this.queue.length > 0 && this.socket.writable) this.write(this.options.clock.now());
    this.closed = true;
    this.stallTimer?.cancel();
    this.deflater?.close();
  }

  private scheduleAt(time: number): void {
    if (this.queue.length === 0 || this.stallTimer) return;
    if (time < this.dueAt) this.dueAt = time;
    if (!this.scheduled) this.options.scheduler.schedule(this);
    this.scheduled = true;
  }

  private write(now: number): void {
    const batch = this.queue.take();
    const bytes = this.deflater ? this.deflater.process(batch) : Buffer.from(batch);
    this.wroteAt = now;
    this.options.socketBytes.written += bytes.length;
    this.options.scheduler.charge(bytes.length, now);
    // `write` also returns false for a large batch that the kernel took whole.
    if (!this.socket.write(bytes) && this.socket.writableLength > 0) {
      this.stallTimer ??= this.options.clock.after(STALL_MS, this.options.onStalled);
    }
  }
}
