import { emptyTally, type Tally } from '../../base/tally.js';
import { emptyVolumes, type Volume } from '../../base/volume.js';
import { FALLBACKS, OBSTACLES } from '../../osqh/fallback.js';

const HIT_DROP_REASONS = [
  'malformed', // too short to be a hit, or its entries cannot be read
  'spam', // of a form that no honest servent sends
  'blockedResponder', // its responder is on a blocklist or banned
  'oversized', // the next servent would discard it, or close the link
  'rateLimit', // its link sent too many messages
  'noRoute', // the query is unknown or forgotten
  'linkClosed', // the link that brought the query is gone
  'sendQueueFull', // that link is too slow
  'loop', // it has made too many hops, or came from the link that it would go to
  'unclaimed', // the querier did not claim it
  'declined', // the querier claimed less and so ended the query
  'queryDone', // it came after one of those two
  'unrequested', // by UDP, with no claim of ours
  'badToken', // by UDP, without our claim's token
  'guessLimit', // its GUESS querier, or all of them together, had been sent too much
  'duplicate', // already passed on to the leaf
] as const;

const TCP_REASONS = [
  'notOob',
  'oobV3Only',
  'osqhOff',
  'ownLeaf',
  'lastHop',
  'neighbour',
  'firstHitToNeighbour', // never counted: the name is kept for programs that read it
  'decidedEarlier',
  'manyHops',
  'badAddress',
  'privateAddress',
  'blockedAddress',
  'udpDown',
  'otherProxy', // its own way was shut, and another proxy of the search took it
  ...OBSTACLES,
  ...FALLBACKS,
] as const;

export type HitDropReason = (typeof HIT_DROP_REASONS)[number];
export type TcpReason = (typeof TCP_REASONS)[number];

/** How a hit ends. Anything but the first two is a drop. */
export type HitOutcome = 'relayedByTcp' | 'deliveredByUdp' | HitDropReason;

/** At every moment, `received` equals `buffered` plus all of `outcomes`. The node's own hits are in none of them. */
export class HitStats {
  readonly received: Volume = { messages: 0, bytes: 0 };
  readonly buffered: Volume = { messages: 0, bytes: 0 };
  readonly outcomes: Record<HitOutcome, Volume> = emptyVolumes(['relayedByTcp', 'deliveredByUdp', ...HIT_DROP_REASONS]);
  /** Those under `deliveredByUdp` that the querier confirmed. The rest were only sent. */
  readonly acknowledged: Volume = { messages: 0, bytes: 0 };
  /** Those under `deliveredByUdp` that answered a GUESS query. They had no TCP path for OSQH to keep them off. */
  readonly guess: Volume = { messages: 0, bytes: 0 };
  /** Why each hit under `relayedByTcp` went that way. */
  readonly tcpReasons: Tally<TcpReason> = emptyTally(TCP_REASONS);
}

export type Fallback = (typeof FALLBACKS)[number];

/** The hits that went by TCP after they had waited in a buffer, by reason. */
export function fallbacksOf({ tcpReasons }: Pick<HitStats, 'tcpReasons'>): Tally<Fallback> {
  return Object.fromEntries(FALLBACKS.map((reason) => [reason, tcpReasons[reason]])) as Tally<Fallback>;
}
