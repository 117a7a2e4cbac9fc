import type { Clock, Timer } from '../../base/clock.js';
import { TokenBucket } from '../../base/token-bucket.js';

const TICK_MS = 10;

export interface Writer {
  /** When it wants to write. */
  readonly dueAt: number;
  /** Writes one batch, and schedules itself again if more is queued. */
  flush(now: number): void;
}

/**
 * Decides when each link writes, from one timer and under one bandwidth cap. A deflate flush and a system call cost
 * far more than routing a message, so a busy link must share them among many messages.
 */
export class WriteScheduler {
  /** Set at shutdown: the queues take whatever they are given, and the cap is lifted. */
  draining = false;

  /** In order of arrival, so that the links take turns under the cap. */
  private waiting: Writer[] = [];
  private readonly cap: TokenBucket | undefined;
  private timer: Timer | undefined;

  constructor(
    private readonly clock: Clock,
    bytesPerSecond: number,
  ) {
    if (bytesPerSecond > 0) this.cap = new TokenBucket(bytesPerSecond, bytesPerSecond / 4, clock.now());
  }

  get mayWrite(): boolean {
    return !this.cap || this.cap.available(this.clock.now()) > 0;
  }

  /** Whether a writer may go out of turn. */
  get isUncapped(): boolean {
    return !this.cap;
  }

  /** Once for each `flush`. */
  schedule(writer: Writer): void {
    this.waiting.push(writer);
    this.timer ??= this.clock.after(TICK_MS, this.tick);
  }

  charge(bytes: number, now: number): void {
    this.cap?.borrow(bytes, now);
  }

  private readonly tick = (): void => {
    const now = this.clock.now();
    const writers = this.waiting;
    const notYet: Writer[] = [];
    this.waiting = [];
    try {
      for (const writer of writers) {
        if (writer.dueAt <= now && this.mayWrite) writer.flush(now);
        else notYet.push(writer);
      }
    } finally {
      this.waiting = notYet.concat(this.waiting);
      this.timer = this.waiting.length > 0 ? this.clock.after(TICK_MS, this.tick) : undefined;
    }
  };
}
