import { BandwidthCap } from '../../base/bandwidth-cap.js';
import type { Clock, Timer } from '../../base/clock.js';
import { BATCH_BYTES } from './send-queue.js';

/** The least time between two rounds of writes. Waking the process costs more than a write does. */
const ROUND_GAP_MS = 25;
/** The gap while a link has more than one batch to write, or the cap holds it back. */
const BACKLOG_GAP_MS = 10;
/** What the first write after a lull waits, so that messages which arrive together leave together. */
const FIRST_WAIT_MS = 1;
/** A link that has filled a batch within this is taken to have more. */
const STREAMING_MS = 100;
/** Under a cap a batch is this many seconds of it, so that one link's turn does not hold up the others for long. */
const CAPPED_BATCH_SECONDS = 1 / 4;
const SMALLEST_BATCH_BYTES = 1024;

export interface Writer {
  /** When it wants to write. */
  readonly dueAt: number;
  /** Writes one batch, and enrols again if more is queued. */
  flush(now: number): void;
}

/**
 * Decides when each link writes, from one timer and under one bandwidth cap. A deflate flush and a system call cost
 * far more than routing a message, so a busy link must share them among many messages.
 */
export class WriteScheduler {
  /** Set at shutdown: the queues take whatever they are given, and the cap is lifted. */
  draining = false;

  /** When a link last had so much to write that it filled a batch. */
  private fullBatchAt = -Infinity;
  /** In order of arrival, so that the links take turns under the cap. */
  private waiting: Writer[] = [];
  private timer: Timer | undefined;
  /** What the timer was asked for. It may fire later, to keep the gap between rounds. */
  private wantedAt = Infinity;
  private roundAt = Infinity;
  private earliestRoundAt = -Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly cap = new BandwidthCap(clock, { bandwidth: 0 }),
  ) {}

  /** How much a writer may take from its queue at a time. */
  get batchBytes(): number {
    if (this.isUncapped) return BATCH_BYTES;
    return Math.min(BATCH_BYTES, Math.max(SMALLEST_BATCH_BYTES, this.cap.rate * CAPPED_BATCH_SECONDS));
  }

  /** Whether a writer may go out of turn. */
  get isUncapped(): boolean {
    return this.cap.rate === 0;
  }

  /** Some link needs more than one batch in each round. */
  get isStreaming(): boolean {
    return this.clock.now() - this.fullBatchAt < STREAMING_MS;
  }

  /** Once for each `flush`. */
  enrol(writer: Writer): void {
    this.waiting.push(writer);
  }

  /** An enrolled writer is due at `time`. */
  wakeBy(time: number): void {
    if (time >= this.wantedAt) return;
    const now = this.clock.now();
    const roundAt = Math.max(time, this.earliestRoundAt, now + FIRST_WAIT_MS);
    // Nothing can bring the round forward from the earliest time that it may have.
    this.wantedAt = roundAt > time ? -Infinity : time;
    if (roundAt >= this.roundAt) return;
    this.roundAt = roundAt;
    this.timer?.cancel();
    this.timer = this.clock.after(roundAt - now, this.round);
  }

  /** A link has written a batch, which took `wireBytes` once it was deflated and given its headers. */
  onWritten(batchBytes: number, wireBytes: number, now: number): void {
    this.cap.charge(wireBytes);
    if (batchBytes >= BATCH_BYTES) this.fullBatchAt = now;
  }

  private readonly round = (): void => {
    const now = this.clock.now();
    const writers = this.waiting;
    const notYet: Writer[] = [];
    this.waiting = [];
    this.wantedAt = -Infinity;
    let seen = 0;
    let hasRoom = true;
    try {
      for (const writer of writers) {
        seen++;
        if (writer.dueAt <= now && (hasRoom &&= this.cap.linksMayWrite)) writer.flush(now);
        else notYet.push(writer);
      }
    } finally {
      // A bug in one writer must not cost those after it their place.
      this.waiting = notYet.concat(writers.slice(seen), this.waiting);
      let nextDue = Infinity;
      for (const { dueAt } of this.waiting) if (dueAt < nextDue) nextDue = dueAt;
      this.earliestRoundAt = now + (nextDue <= now ? BACKLOG_GAP_MS : ROUND_GAP_MS);
      this.wantedAt = this.roundAt = Infinity;
      this.wakeBy(nextDue);
    }
  };
}
