import type { Clock, Timer } from '../../base/clock.js';
import { errorMessage, errorReason, errorRemedy } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Problems } from '../../base/problems.js';
import type { Random } from '../../base/random.js';
import { Refusal } from '../handshake/refusal.js';
import { TooSoon } from './call-pacer.js';
import { isLocalFailure } from './dial.js';

/** The waits double from `firstMs` to `longestMs`. */
const BACKOFF = {
  /** The call never left this machine. */
  offline: { firstMs: 1000, longestMs: 4000 },
  /** Nothing took the connection, so nobody is bothered by another try. */
  unreachable: { firstMs: 1000, longestMs: 60_000 },
  /** The host answered, and refused the link or soon closed it. */
  unwelcome: { firstMs: 60_000, longestMs: 900_000 },
} as const;
/** One refusal or lost link may be chance, as when two nodes dial each other at once. */
const SECOND_TRY_MS = 1000;
/** A link that lasted this long was a success, and the waits start afresh. */
const STABLE_MS = 30_000;
const PROBLEM = 'connectFailing';

export interface StandingLinkOptions {
  clock: Clock;
  random: Random;
  log: Log;
  problems: Problems;
  name: string;
  dial: () => Promise<{ closed: Promise<void> }>;
}

/** Keeps up the link to one host that the operator named. */
export class StandingLink {
  private failures = { offline: 0, unreachable: 0, unwelcome: 0 };
  private lastFailure: string | undefined;
  private timer: Timer | undefined;
  private stopped = false;

  constructor(private readonly options: StandingLinkOptions) {
    void this.run();
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
    this.options.problems.clear(PROBLEM, this.options.name);
  }

  private async run(): Promise<void> {
    const { clock, random } = this.options;
    const { backoffMs, askedMs } = await this.call();
    if (this.stopped) return;
    // Without chance in the waits, the nodes that lost one host would all return to it together.
    const jitter = random.fraction() / 4;
    this.timer = clock.after(Math.max(backoffMs * (1 - jitter), askedMs * (1 + jitter)), () => void this.run());
  }

  /** Settles when there is no link any more, with our own wait and the one that the host asks for. */
  private async call(): Promise<{ backoffMs: number; askedMs: number }> {
    const { clock, log, problems, name, dial } = this.options;
    try {
      const { closed } = await dial();
      const upAt = clock.now();
      this.lastFailure = undefined;
      problems.clear(PROBLEM, name);
      await closed;
      if (clock.now() - upAt >= STABLE_MS) this.failures = { offline: 0, unreachable: 0, unwelcome: 0 };
      else if (this.failures.unwelcome > 0) this.raise('its links close within seconds', 'see its log, and this one');
      return { backoffMs: this.backOff('unwelcome'), askedMs: 0 };
    } catch (error) {
      if (error instanceof TooSoon) {
        log.info({ address: name, seconds: Math.ceil(error.waitMs / 1000) }, 'waiting to redial, to avoid a ban');
        // The wait may come from an earlier run, and last a day.
        if (this.lastFailure === undefined) this.raise(error.why, 'name another ultrapeer as well');
        return { backoffMs: 0, askedMs: error.waitMs };
      }
      const reason = errorMessage(error);
      if (reason !== this.lastFailure && !this.stopped)
        log.warn({ address: name, reason }, 'cannot connect; will keep trying');
      this.lastFailure = reason;
      // A host that has dialled us first refuses a second link.
      if (/already connected/i.test(reason)) problems.clear(PROBLEM, name);
      else this.raise(errorReason(error), errorRemedy(error));
      if (isLocalFailure(error)) return { backoffMs: this.backOff('offline'), askedMs: 0 };
      if (!(error instanceof Refusal && error.wasHeard)) return { backoffMs: this.backOff('unreachable'), askedMs: 0 };
      return { backoffMs: this.backOff('unwelcome'), askedMs: error.retryAfterMs };
    }
  }

  private raise(reason: string, remedy = 'check that it is an ultrapeer that runs and has room'): void {
    const { problems, name } = this.options;
    if (this.stopped) return;
    problems.raiseQuietly({
      kind: PROBLEM,
      subject: name,
      what: `The node has no link to ${name}, which --connect names: ${reason}.`,
      remedy: `It keeps trying. Meanwhile, ${remedy}.`,
    });
  }

  private backOff(kind: keyof typeof BACKOFF): number {
    const doublings = this.failures[kind]++ - (kind === 'unwelcome' ? 1 : 0);
    const { firstMs, longestMs } = BACKOFF[kind];
    return doublings < 0 ? SECOND_TRY_MS : Math.min(longestMs, firstMs * 2 ** doublings);
  }
}
