import { emptyTally, type Tally } from '../base/tally.js';

const HIT_DROP_REASONS = [
  'malformed', // too short to be a hit
  'rateLimit', // its link sent too many messages
  'noRoute', // the query is unknown or forgotten
  'linkClosed', // the link that brought the query is gone
  'sendQueueFull', // that link is too slow
  'loop', // it has made too many hops, or came from the link that it would go to
  'unclaimed', // three indications went unanswered
  'declined', // the querier claimed less and so ended the query
  'queryDone', // it came after one of those two
  'unrequested', // by UDP, with no claim of ours
  'badToken', // by UDP, without our claim's token
  'duplicate', // already passed on to the leaf
] as const;

const TCP_REASONS = [
  'notOob',
  'osqhOff',
  'ownLeaf',
  'lastHop',
  'badAddress',
  'privateAddress',
  'blockedAddress',
  'udpDown',
  'noTrailer',
  'signed',
  'tooLarge',
  'queryBufferFull',
  'totalBufferFull',
  // The rest befall a hit that was buffered first.
  'claimTooSmall',
  'countAlreadyClaimed',
  'udpFailed',
  'flushed',
] as const;

export type HitDropReason = (typeof HIT_DROP_REASONS)[number];
export type TcpReason = (typeof TCP_REASONS)[number];

/** How a hit ends. Anything but the first two is a drop. */
export type HitOutcome = 'relayedByTcp' | 'deliveredByUdp' | HitDropReason;

export interface Volume {
  messages: number;
  bytes: number;
}

export function emptyVolumes<Name extends string>(names: readonly Name[]): Record<Name, Volume> {
  return Object.fromEntries(names.map((name) => [name, { messages: 0, bytes: 0 }])) as Record<Name, Volume>;
}

export function addTo(volume: Volume, message: Buffer): void {
  volume.messages++;
  volume.bytes += message.length;
}

/** Upper bounds, in milliseconds, of the time-to-claim histogram. */
export const CLAIM_TIME_BUCKETS = [10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 15_000, Infinity] as const;

/** At every moment, `received` equals `buffered` plus all of `outcomes`. The node's own hits are in none of them. */
export class HitStats {
  readonly received: Volume = { messages: 0, bytes: 0 };
  readonly buffered: Volume = { messages: 0, bytes: 0 };
  readonly outcomes: Record<HitOutcome, Volume> = emptyVolumes(['relayedByTcp', 'deliveredByUdp', ...HIT_DROP_REASONS]);
  /** Why each hit under `relayedByTcp` went that way. */
  readonly tcpReasons: Tally<TcpReason> = emptyTally(TCP_REASONS);
}

export class ShortcutStats {
  /** First sendings only. */
  indications = 0;
  retransmissions = 0;
  /** Those that answered an open indication. */
  claims = 0;
  repeatedClaims = 0;
  /** For an unknown query, or from another address than the query's. */
  refusedClaims = 0;
  exhaustions = 0;
  /** Gnutella bytes sent in indications, hits and exhaustions, without the UDP and IP headers. */
  udpBytes = 0;
  udpDatagrams = 0;
  /** The hits sent by UDP, once stamped: before compression, and as sent. */
  hitBytesPlain = 0;
  hitBytesSent = 0;
  /** From the first indication to its claim. `buckets` follow `CLAIM_TIME_BUCKETS` and are not cumulative. */
  readonly timeToClaim = { sumMs: 0, maxMs: 0, buckets: CLAIM_TIME_BUCKETS.map(() => 0) };

  countClaim(afterMs: number): void {
    this.claims++;
    this.timeToClaim.sumMs += afterMs;
    this.timeToClaim.maxMs = Math.max(this.timeToClaim.maxMs, afterMs);
    this.timeToClaim.buckets[CLAIM_TIME_BUCKETS.findIndex((bound) => afterMs <= bound)]!++;
  }
}
