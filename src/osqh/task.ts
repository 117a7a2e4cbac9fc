import type { Timer } from '../base/clock.js';

/** The timers of a task with several steps. Some steps cannot be called back, so each checks `cancelled`. */
export class Task implements Timer {
  cancelled = false;
  private readonly timers: Timer[] = [];

  hold(timer: Timer | undefined): void {
    if (this.cancelled) timer?.cancel();
    else if (timer) this.timers.push(timer);
  }

  cancel(): void {
    this.cancelled = true;
    for (const timer of this.timers) timer.cancel();
  }
}
