import type { QueueProtocol } from '../../wire/queue-headers.js';

/** Seconds that a place outlives its connection, and that a passive client is remembered. */
export const REMANENCE = 300;

/** PARQ's synchronous queue: clients this near the head keep their connection. */
const SYNCHRONOUS_PLACES = 50;
const LAST_GRADED_POSITION = 20;
const DISTANT_RETRY = 600;
// PARQ's formula reaches 410 s, by when a passive client would be forgotten.
const LONGEST_PASSIVE_RETRY = 250;
const LONGEST_POLL_MIN = 120;
const POLL_WINDOW = 75;

/** What a waiting client is told. Times are in seconds from the reply. */
export interface Terms {
  retryAfter: number;
  lifetime: number;
  keepsConnection: boolean;
}

export function termsFor(protocol: QueueProtocol, position: number): Terms {
  const retryAfter = position <= LAST_GRADED_POSITION ? 30 + 20 * (position - 1) : DISTANT_RETRY;
  switch (protocol) {
    case 'parq': {
      // A client that has gone can idle a slot for its whole lifetime, so that is kept short.
      const lifetime = Math.max(REMANENCE, 1.5 * retryAfter);
      return { retryAfter, lifetime, keepsConnection: position <= SYNCHRONOUS_PLACES };
    }
    case 'active': {
      const pollMin = Math.min(LONGEST_POLL_MIN, 10 + 10 * position);
      return { retryAfter: pollMin, lifetime: pollMin + POLL_WINDOW, keepsConnection: true };
    }
    case 'passive':
      return { retryAfter: Math.min(LONGEST_PASSIVE_RETRY, retryAfter), lifetime: REMANENCE, keepsConnection: false };
  }
}
