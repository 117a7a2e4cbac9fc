import type { Clock, Timer } from '../../base/clock.js';
import { errorMessage } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Random } from '../../base/random.js';

const FIRST_REDIAL_MS = 1000;
const LONGEST_REDIAL_MS = 60_000;
/** A link that lasted this long was a success, and the next wait is short again. */
const STABLE_MS = 30_000;

export interface StandingLinkOptions {
  clock: Clock;
  random: Random;
  log: Log;
  name: string;
  dial: () => Promise<{ closed: Promise<void> }>;
}

/** Keeps up the link to one host that the operator named. */
export class StandingLink {
  private waitMs = FIRST_REDIAL_MS;
  private lastFailure: string | undefined;
  private timer: Timer | undefined;
  private stopped = false;

  constructor(private readonly options: StandingLinkOptions) {
    void this.run();
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private async run(): Promise<void> {
    const { clock, random, log, name, dial } = this.options;
    try {
      const { closed } = await dial();
      const upAt = clock.now();
      this.lastFailure = undefined;
      await closed;
      if (clock.now() - upAt >= STABLE_MS) this.waitMs = FIRST_REDIAL_MS;
    } catch (error) {
      const reason = errorMessage(error);
      if (reason !== this.lastFailure && !this.stopped)
        log.warn({ address: name, reason }, 'cannot connect; will keep trying');
      this.lastFailure = reason;
    }
    if (this.stopped) return;
    // Two nodes that dial each other would otherwise collide every time.
    this.timer = clock.after(this.waitMs * (0.75 + random.fraction() / 4), () => void this.run());
    this.waitMs = Math.min(LONGEST_REDIAL_MS, 2 * this.waitMs);
  }
}
