import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

/** A player that is behind must still read what the target sends. */
const MAX_BUSY_MS = 5;
/** setTimeout overflows past 24 days. */
const MAX_SLEEP_MS = 2 ** 30;

/** Maps the capture's time to the real one. */
export class Schedule {
  /** From the first cue to the latest, in the capture's time. */
  capturedMs = 0;
  /** The most that a cue was played late by. */
  maxLateMs = 0;
  private firstCueMs: number | undefined;
  private startedAt = 0;
  private awakeSince = performance.now();

  constructor(
    private readonly speed: number,
    private readonly signal: AbortSignal | undefined,
  ) {}

  /** Undefined if the cue is to be played at once. Settles early if the signal aborts. */
  waitFor(cueMs: number): Promise<void> | undefined {
    const now = performance.now();
    if (this.firstCueMs === undefined) [this.firstCueMs, this.startedAt] = [cueMs, now];
    const offsetMs = Math.max(this.capturedMs, cueMs - this.firstCueMs);
    const waitMs = this.startedAt + offsetMs / this.speed - now;
    this.maxLateMs = Math.max(this.maxLateMs, -waitMs);
    if (waitMs < 1 && now - this.awakeSince < MAX_BUSY_MS) return void (this.capturedMs = offsetMs);
    const wake = (): void => void ([this.awakeSince, this.capturedMs] = [performance.now(), offsetMs]);
    const pause = waitMs < 1 ? nextTurn() : sleep(Math.min(waitMs, MAX_SLEEP_MS), undefined, { signal: this.signal });
    return pause.then(wake, () => undefined);
  }

  /** Stops the capture's time during `work`, so that what follows does not come in a burst. */
  async pausedFor(work: Promise<void>): Promise<void> {
    const before = performance.now();
    await work;
    this.startedAt += performance.now() - before;
  }
}
