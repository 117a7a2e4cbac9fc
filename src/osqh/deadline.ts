import { DECLARATIONS, type Settings } from '../settings/declarations.js';
import { hopsOf } from '../wire/message.js';

/**
 * A relay without OSQH hides that the one before it has held a hit. So the hit may have waited once for every two relays
 * that it passed before us. Its hops count us too.
 */
export const possibleEarlierWaits = (hit: Buffer): number => Math.floor((hopsOf(hit) - 1) / 2);

/** Timers fire late, so two whole deadlines would add up to more than 2 s. */
const SECOND_WAIT_SHARE = 0.9;

/** The delay that the operator has asked for, or 0. Stating `--osqh-delay` sets both, so it shows even at 500 ms. */
export function statedDelayMs({ osqhDelay, osqhFirstDelay }: Readonly<Settings>): number {
  return Math.max(
    osqhDelay === DECLARATIONS.osqhDelay.default ? 0 : osqhDelay,
    osqhFirstDelay === DECLARATIONS.osqhFirstDelay.default ? 0 : osqhFirstDelay,
  );
}

/** How long after its arrival a hit goes by TCP, unless the querier has acknowledged it. */
export function deadlineMs(settings: Readonly<Settings>, hit: Buffer): number {
  return settings.osqhDeadline * (possibleEarlierWaits(hit) > 0 ? SECOND_WAIT_SHARE : 1) + statedDelayMs(settings);
}
