import { formatDuration } from '../../base/format.js';
import type { QueueReply } from '../../wire/queue-headers.js';

/** When a servent gives no times. It is inside the 300 s for which every kind of queue holds a place. */
export const USUAL_POLL_SECONDS = 60;
/** PARQ holds a place this long when it names no lifetime, and calls back after that. */
export const REMANENCE_SECONDS = 300;
/** Servents count in whole seconds, so a request on the dot can look early. */
const MARGIN_SECONDS = 1;
const LEAST_POLL_SECONDS = 0.25;

/** How long to leave a servent alone: just past its minimum, and well short of its maximum. */
export function pollDelayMs({ retryAfter, lifetime = Infinity }: QueueReply): number {
  const earliest = retryAfter ?? 0;
  const preferred = retryAfter === undefined ? USUAL_POLL_SECONDS : retryAfter + MARGIN_SECONDS;
  // Asking too soon loses the place for certain. Asking too late may still bring a callback.
  const halfWay = lifetime > earliest ? (earliest + lifetime) / 2 : Infinity;
  return 1000 * Math.max(LEAST_POLL_SECONDS, Math.min(preferred, halfWay));
}

export function describePlace({ position, length, eta }: Partial<QueueReply>): string {
  const place = position === undefined ? '' : ` at position ${position}${length === undefined ? '' : ` of ${length}`}`;
  return `queued${place}${eta === undefined ? '' : `, ETA ${eta === 0 ? '0s' : formatDuration(eta * 1000)}`}`;
}
