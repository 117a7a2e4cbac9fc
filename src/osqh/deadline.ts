import { DECLARATIONS, type Settings } from '../settings/declarations.js';

/** The delay that the operator has asked for, or 0. Stating `--osqh-delay` sets both, so it shows even at 500 ms. */
export function statedDelayMs({ osqhDelay, osqhFirstDelay }: Readonly<Settings>): number {
  return Math.max(
    osqhDelay === DECLARATIONS.osqhDelay.default ? 0 : osqhDelay,
    osqhFirstDelay === DECLARATIONS.osqhFirstDelay.default ? 0 : osqhFirstDelay,
  );
}

/** How long after its arrival a hit goes by TCP, unless the querier has acknowledged it. */
export function deadlineMs(settings: Readonly<Settings>): number {
  return settings.osqhDeadline + statedDelayMs(settings);
}
