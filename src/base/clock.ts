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

/** `Atomics.wait` on this is a plain sleep, since nothing ever wakes it. */
const NEVER_CHANGED = new Int32Array(new SharedArrayBuffer(4));

/**
 * Real time. However many timers are pending, the runtime holds one. The sockets get a turn before timers run, so that
 * a process which was held up does not give up on an answer that has arrived.
 */
export class SystemClock implements Clock {
  private readonly timers = new TimerHeap();
  private wakeUp: NodeJS.Timeout | undefined;
  private afterInput: NodeJS.Immediate | undefined;
  private wakeUpAt = Infinity;
  /** From a nap until its `next` is called. */
  private isAfterNap = false;
  private stopped = false;

  /** `onError` hears what a timer throws, so that the other timers still run. */
  constructor(private readonly onError: (error: unknown) => void) {}

  get pendingTimers(): number {
    return this.timers.size;
  }

  get nextTimerAt(): number {
    return this.timers.nextDue;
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
    this.disarm();
  }

  /** Stops the whole thread. Then what has arrived is read, the timers that came due run, and `next` is called. */
  nap(ms: number, next: () => void): void {
    this.disarm();
    Atomics.wait(NEVER_CHANGED, 0, 0, ms);
    this.isAfterNap = true;
    this.afterInput = setImmediate(this.runDue);
    setImmediate(() => {
      this.isAfterNap = false;
      next();
      // Naps come in long rows, and arming the runtime's timer between them would cost as much as a message.
      if (!this.isAfterNap) this.rearm();
    });
  }

  private arm(): void {
    const due = this.timers.nextDue;
    if (this.stopped || due >= this.wakeUpAt) return;
    clearTimeout(this.wakeUp);
    this.wakeUpAt = due;
    // setTimeout overflows past 24 days; waking early only re-arms.
    this.wakeUp = setTimeout(this.onWakeUp, Math.min(Math.max(1, Math.ceil(due - this.now())), 2 ** 30));
  }

  /** Until `rearm`, a new timer does not arm the runtime's either. */
  private disarm(): void {
    clearTimeout(this.wakeUp);
    clearImmediate(this.afterInput);
    this.wakeUpAt = -Infinity;
  }

  private rearm(): void {
    this.wakeUpAt = Infinity;
    this.arm();
  }

  private readonly onWakeUp = (): void => {
    this.disarm();
    this.afterInput = setImmediate(() => {
      this.runDue();
      this.rearm();
    });
  };

  private readonly runDue = (): void => {
    const now = this.now();
    while (!this.stopped && this.timers.nextDue <= now) {
      try {
        this.timers.runNext();
      } catch (error) {
        this.onError(error);
      }
    }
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
