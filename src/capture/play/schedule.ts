import { setTimeout as sleep } from 'node:timers/promises';
import { nextTurn } from '../../base/next-turn.js';
import { LONGEST_SILENCE_MS } from '../packets/timeline.js';

/** A player that is behind must still read what the target sends. */
const MAX_BUSY_MS = 5;
/** What is played of a gap that is longer than any live link's silence. It lets the target deliver the hits that it holds. */
export const SHORTENED_GAP_MS = 5000;

/** Maps the capture's time to the real one. */
export class Schedule {
  /** From the first cue to the latest, in the capture's time. */
  capturedMs = 0;
  /** The most that a cue was played late by. */
  maxLateMs = 0;
  readonly gaps = { count: 0, totalMs: 0 };
  private firstCueMs: number | undefined;
  private startedAt = 0;
  private dueAt = 0;
  private awakeSince = performance.now();

  constructor(
    private readonly speed: number,
    private readonly signal: AbortSignal | undefined,
    private readonly onGap: (gapMs: number) => void,
  ) {}

  /** Until the next cue, in real time. */
  get waitLeftMs(): number {
    return Math.max(0, this.dueAt - performance.now());
  }

  /** Undefined if the cue is to be played at once. Settles early if the signal aborts. */
  waitFor(cueMs: number): Promise<void> | undefined {
    const now = performance.now();
    if (this.firstCueMs === undefined) [this.firstCueMs, this.startedAt] = [cueMs, now];
    const offsetMs = Math.max(this.capturedMs, cueMs - this.firstCueMs);
    if (offsetMs - this.capturedMs > LONGEST_SILENCE_MS) this.shorten(offsetMs - this.capturedMs);
    this.dueAt = this.startedAt + offsetMs / this.speed;
    const waitMs = this.dueAt - now;
    this.maxLateMs = Math.max(this.maxLateMs, -waitMs);
    if (waitMs < 1 && now - this.awakeSince < MAX_BUSY_MS) return void (this.capturedMs = offsetMs);
    const wake = (): void => void ([this.awakeSince, this.capturedMs] = [performance.now(), offsetMs]);
    const pause = waitMs < 1 ? nextTurn() : sleep(waitMs, undefined, { signal: this.signal });
    return pause.then(wake, () => undefined);
  }

  /** Stops the capture's time during `work`, so that what follows does not come in a burst. */
  async pausedFor(work: Promise<void>): Promise<void> {
    const before = performance.now();
    await work;
    this.startedAt += performance.now() - before;
  }

  private shorten(gapMs: number): void {
    this.startedAt -= (gapMs - SHORTENED_GAP_MS) / this.speed;
    this.gaps.count++;
    this.gaps.totalMs += gapMs;
    this.onGap(gapMs);
  }
}
