import { keepable } from '../../wire/message.js';
import type { Frame } from '../file/format.js';

/** Packets from several queues or interfaces are out of order by less than this, which is not worth a word. */
export const USUAL_DISORDER_MS = 250;
/** A timestamp further off than this may be from another clock. */
const LONGEST_DISORDER_MS = 5000;
/** Neighbours ping each other more often than this, so a capture of a link is never silent for so long. */
export const LONGEST_SILENCE_MS = 150_000;
/** How many frames may wait to show whether a step forward is a pause, or another clock. */
export const MAX_FRAMES_AHEAD = 32;
export const MAX_CLOCKS = 8;
/** Time runs forward, so of two readings of a timestamp the later one wins unless it is this much further off. */
const FORWARD_BIAS = 4;

export interface TimeFaults {
  stepsBack: number;
  longestStepBackMs: number;
  jumps: number;
  longestJumpMs: number;
  /** There are several frames, and all have one timestamp. */
  standsStill: boolean;
}

/**
 * Turns timestamps into a time that never goes back. A clock that is set back, or a second tap with a clock of its own,
 * gets an offset, so that moving between clocks adds nothing to the capture's length.
 */
export class Timeline {
  /** Since the first frame. */
  nowMs = 0;
  readonly faults: TimeFaults = { stepsBack: 0, longestStepBackMs: 0, jumps: 0, longestJumpMs: 0, standsStill: false };
  /** For each clock, its timestamp at the first frame. */
  private readonly origins: number[] = [];
  private readonly ahead: Frame[] = [];
  private framesPassed = 0;
  private lastTimestampMs = -Infinity;

  /** `onFrame` gets every frame in the order given, with `nowMs` set for it. */
  constructor(private readonly onFrame: (frame: Frame) => void) {}

  add(frame: Frame): void {
    if (this.origins.length === 0) this.origins.push(frame.timeMs);
    if (this.ahead.length === 0 && this.stepTo(frame) <= LONGEST_DISORDER_MS) return this.pass(frame);
    this.ahead.push({ ...frame, bytes: keepable(frame.bytes) });
    this.release(MAX_FRAMES_AHEAD);
  }

  /** Passes on the frames that wait. */
  flush(): void {
    this.release(0);
  }

  private release(framesWanted: number): void {
    const { ahead } = this;
    for (let first = ahead[0]; first; first = ahead[0]) {
      const stepMs = this.stepTo(first);
      if (stepMs > LONGEST_DISORDER_MS) {
        if (ahead.some((later) => this.undoes(later, first, stepMs))) this.addClock(first);
        else if (ahead.length < framesWanted) return;
      }
      this.pass(ahead.shift()!);
    }
  }

  /** Whether `later` is back at about the time before the step that `first` made. */
  private undoes(later: Frame, first: Frame, stepMs: number): boolean {
    return later.timeMs < first.timeMs - stepMs / 2 && this.stepTo(later) >= -LONGEST_DISORDER_MS;
  }

  private pass(frame: Frame): void {
    const { faults } = this;
    const backMs = this.lastTimestampMs - frame.timeMs;
    this.lastTimestampMs = frame.timeMs;
    faults.standsStill = backMs === 0 && (faults.standsStill || this.framesPassed === 1);
    this.framesPassed++;
    if (backMs > USUAL_DISORDER_MS) {
      faults.stepsBack++;
      faults.longestStepBackMs = Math.max(faults.longestStepBackMs, Math.round(backMs));
    }
    const stepMs = this.stepTo(frame);
    if (stepMs > LONGEST_SILENCE_MS) {
      faults.jumps++;
      faults.longestJumpMs = Math.max(faults.longestJumpMs, Math.round(stepMs));
    }
    if (stepMs > 0) this.nowMs += stepMs;
    else if (stepMs < -LONGEST_DISORDER_MS) this.addClock(frame);
    this.onFrame(frame);
  }

  /** From now to the frame, by the clock that it fits best. */
  private stepTo({ timeMs }: Frame): number {
    let best = Infinity;
    for (const origin of this.origins) {
      const stepMs = timeMs - origin - this.nowMs;
      if (misfit(stepMs) < misfit(best)) best = stepMs;
    }
    return best;
  }

  private addClock({ timeMs }: Frame): void {
    if (this.origins.push(timeMs - this.nowMs) > MAX_CLOCKS) this.origins.shift();
  }
}

const misfit = (stepMs: number): number => (stepMs < 0 ? -stepMs * FORWARD_BIAS : stepMs);
