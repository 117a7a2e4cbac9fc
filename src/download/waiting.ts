import type { Clock } from '../base/clock.js';

/** Lets waiting sources be woken before their time. */
export class Bell {
  private readonly sleepers = new Set<() => void>();

  /** Resolves after `ms`, on a ring, or once `signal` aborts. */
  wait(clock: Clock, ms: number, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        timer.cancel();
        signal.removeEventListener('abort', wake);
        this.sleepers.delete(wake);
        resolve();
      };
      const timer = clock.after(ms, wake);
      signal.addEventListener('abort', wake);
      this.sleepers.add(wake);
    });
  }

  ring(): void {
    for (const wake of this.sleepers) wake();
  }
}

export function sleep(clock: Clock, ms: number, signal: AbortSignal): Promise<void> {
  return new Bell().wait(clock, ms, signal);
}

/** Runs `work`, and calls `interrupt` if `signal` aborts before it is over. */
export async function interruptible<T>(signal: AbortSignal, interrupt: () => void, work: () => Promise<T>): Promise<T> {
  signal.addEventListener('abort', interrupt);
  try {
    signal.throwIfAborted();
    return await work();
  } finally {
    signal.removeEventListener('abort', interrupt);
  }
}
