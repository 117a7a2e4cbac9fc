import type { Clock } from '../base/clock.js';
import type { Fault } from './faults.js';
import type { Source } from './source.js';

export const OUTAGE = { patienceMs: 15 * 60_000, pauseMs: 10_000 };

/** Keeps a download alive that has lost all its sources in the way that it would if the network were down. */
export class Outage {
  private since = 0;
  private bytesThen: number | undefined;

  constructor(private readonly clock: Clock) {}

  /** The sources that get a clean slate, to be tried again after a pause. `bytes` is what all have given so far. */
  toRetry<Lost extends Fault & { source: Source; faults: number }>(entries: readonly Lost[], bytes: number): Lost[] {
    const lost = entries.filter(({ unreachable }) => unreachable);
    // A source that never gave anything may never have been there.
    if (!lost.some(({ source }) => source.bytes > 0 || source.hasSpooled)) return [];
    if (bytes !== this.bytesThen) [this.since, this.bytesThen] = [this.clock.now(), bytes];
    if (this.clock.now() - this.since >= OUTAGE.patienceMs) return [];
    return lost.map((entry) => Object.assign(entry, { faults: 0, unreachable: false }));
  }
}
