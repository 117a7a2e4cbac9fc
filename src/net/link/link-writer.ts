import type { Socket } from 'node:net';
import type { Clock, Timer } from '../../base/clock.js';
import { kindOf } from '../../wire/message.js';
import type { TcpMeter } from '../caps/tcp-meter.js';
import { BorrowingDeflater, type LinkDeflater, OwnDeflater } from './link-deflater.js';
import { BATCH_BYTES, type Priority, priorityOf, SendQueue } from './send-queue.js';
import type { Writer, WriteScheduler } from './write-scheduler.js';

export const STALL_MS = 120_000;

/**
 * `gapMs` is the least time since the link's last write that a message waits for, so a quiet link writes at once.
 * A node has thousands of leaves, and most are quiet, so a leaf keeps next to nothing between writes.
 */
export const WRITE_PROFILES = {
  ultrapeer: {
    gapMs: { control: 50, answer: 110, bulk: 500 },
    queueBytes: 512 * 1024,
    idleLaneBytes: 16_384,
    Deflater: OwnDeflater,
  },
  leaf: {
    gapMs: { control: 50, answer: 110, bulk: 150 },
    queueBytes: 256 * 1024,
    idleLaneBytes: 1024,
    Deflater: BorrowingDeflater,
  },
} as const;

export interface WriterOptions {
  clock: Clock;
  scheduler: WriteScheduler;
  profile: keyof typeof WRITE_PROFILES;
  deflate: boolean;
  socketBytes: { written: number };
  meter?: TcpMeter | undefined;
  /** The peer has stopped reading. Never called from within `send`. */
  onStalled: () => void;
}

/** The sending half of a link: queue, batch, deflate, write. */
export class LinkWriter implements Writer {
  /** Infinity while the scheduler does not hold it. */
  dueAt = Infinity;
  readonly queue: SendQueue;

  private readonly gapMs: Record<Priority, number>;
  private readonly deflater: LinkDeflater | undefined;
  private wroteAt = -Infinity;
  private bye: Buffer | undefined;
  private closed = false;
  /** Runs while the socket takes no more. TLS takes one full batch in each turn of the event loop. */
  private stallTimer: Timer | undefined;
  private failTimer: Timer | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly options: WriterOptions,
  ) {
    const { gapMs, queueBytes, idleLaneBytes, Deflater } = WRITE_PROFILES[options.profile];
    this.gapMs = gapMs;
    this.queue = new SendQueue(queueBytes, idleLaneBytes);
    this.deflater = options.deflate ? new Deflater() : undefined;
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
      // Nothing may follow a Bye, so it waits for `close`.
      this.bye = Buffer.from(message);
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
    this.scheduleAt(this.wroteAt + this.gapMs[priority]);
    return true;
  }

  flush(now: number): void {
    this.dueAt = Infinity;
    if (this.closed || this.stallTimer || this.queue.length === 0) return;
    this.write(now);
    this.scheduleAt(now);
  }

  /** Hands all that is queued to the socket, and writes no more. */
  close(): void {
    if (this.closed) return;
    // This goes past the cap, and the other links must make up for it. Hits are worth that, but queries are not.
    if (!this.options.scheduler.isUncapped) this.queue.dropBulk();
    if (this.bye) this.queue.add(this.bye, 'bulk');
    while (this.queue.length > 0 && this.socket.writable) this.write(this.options.clock.now());
    this.closed = true;
    this.stallTimer?.cancel();
    this.deflater?.close();
  }

  private scheduleAt(time: number): void {
    if (time >= this.dueAt || this.queue.length === 0 || this.stallTimer) return;
    const { scheduler } = this.options;
    if (this.dueAt === Infinity) scheduler.enrol(this);
    this.dueAt = time;
    scheduler.wakeBy(time);
  }

  private write(now: number): void {
    const { scheduler, socketBytes, meter } = this.options;
    const batch = this.queue.take(scheduler.batchBytes);
    const bytes = this.deflater ? this.deflater.deflate(batch) : Buffer.from(batch);
    this.wroteAt = now;
    socketBytes.written += bytes.length;
    scheduler.onWritten(batch.length, meter?.count('sent', bytes.length) ?? bytes.length, now);
    // `write` also returns false for a large batch that the kernel took whole.
    if (!this.socket.write(bytes) && this.socket.writableLength > 0) {
      this.stallTimer ??= this.options.clock.after(STALL_MS, this.options.onStalled);
    }
  }
}
