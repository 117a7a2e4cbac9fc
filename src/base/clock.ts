import { TimerHeap, type Timer } from './timer-heap.js';

export type { Timer };

/** Time as the protocol logic sees it: milliseconds that never go back, whatever the wall clock does. */
export interface Clock {
  now(): number;
  after(delayMs: number, action: () => void): Timer;
}

/** Runs `action` every `periodMs` until cancelled. */
export function every(clock: Clock, periodMs: number, action: () => void): Timer {
  const tick = (): void => {
    timer = clock.after(periodMs, tick);
    action();
  };
  let timer = clock.after(periodMs, tick);
  return { cancel: () => timer.cancel() };
}

/** Real time. However many timers are pending, the runtime holds one. */
export class SystemClock implements Clock {
  private readonly timers = new TimerHeap();
  private wakeUp: NodeJS.Timeout | undefined;
  private wakeUpAt = Infinity;
  private stopped = false;

  /** `onError` hears what a timer throws, so that the other timers still run. */
  constructor(private readonly onError: (error: unknown) => void) {}

  get pendingTimers(): number {
    return this.timers.size;
  }

  now(): number {
    return performance.now();
  }

  after(delayMs: number, action: () => void): Timer {
    const timer = this.timers.add(this.now() + delayMs, action);
    this.arm();
    return timer;
  }

  /** No timer fires after this, and none keeps the process alive. */
  stop(): void {
    this.stopped = true;
    clearTimeout(this.wakeUp);
  }

  private arm(): void {
    const due = this.timers.nextDue;
    if (this.stopped || due >= this.wakeUpAt) return;
    clearTimeout(this.wakeUp);
    this.wakeUpAt = due;
    // setTimeout overflows past 24 days; waking early only re-arms.
    this.wakeUp = setTimeout(this.fire, Math.min(Math.max(1, Math.ceil(due - this.now())), 2 ** 30));
  }

  private readonly fire = (): void => {
    const now = this.now();
    this.wakeUpAt = -Infinity;
    while (!this.stopped && this.timers.nextDue <= now) {
      try {
        this.timers.runNext();
      } catch (error) {
        this.onError(error);
      }
    }
    this.wakeUpAt = Infinity;
    this.arm();
  };
}

/** Time that moves only when told to, for replays, simulations and tests. */
export class VirtualClock implements Clock {
  private readonly timers = new TimerHeap();

  constructor(private time = 0) {}

  get pendingTimers(): number {
    return this.timers.size;
  }

  now(): number {
    return this.time;
  }

  after(delayMs: number, action: () => void): Timer {
    return this.timers.add(this.time + Math.max(0, delayMs), action);
  }

  advance(ms: number): void {
    this.advanceTo(this.time + ms);
  }

  /** Runs every timer due by `time`, each at its own moment. A time in the past leaves the clock where it is. */
  advanceTo(time: number): void {
    while (this.timers.nextDue <= time) {
      this.time = this.timers.nextDue;
      this.timers.runNext();
    }
    this.time = Math.max(this.time, time);
  }
}
