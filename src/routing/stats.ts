import { emptyTally, type Tally } from '../base/tally.js';
import { emptyVolumes, type Volume } from '../base/volume.js';
import { HitStats } from './hits/hit-stats.js';
import { GuessStats } from './queries/guess/guess-stats.js';
import { MESSAGE_KINDS, type MessageKind } from '../wire/message.js';

/** Why a message other than a hit was not acted on or not sent. Hits have their own outcomes. */
const DROP_REASONS = [
  'malformed',
  'tooLarge',
  'unknownType',
  'unknownVendorMessage',
  'unexpected', // a known message from the wrong kind of peer, or over the wrong transport
  'rateLimit',
  'duplicate',
  'ttlExpired',
  'tooManyHops',
  'leafRelayed', // a leaf passed on somebody else's query or Push
  'emptyQuery',
  'badQueryKey', // a GUESS query without its sender's key
  'repeatedQuery', // a leaf searched for the same thing again too soon
  'hopsFlow',
  'sendQueueFull',
  'noPushRoute',
  'badAddress',
  'blocked',
  'udpRate', // its destination had been sent too much
  'bandwidth', // a datagram for which --bandwidth had no room
  'udpSendError',
  'internalError',
] as const;

/** Why a connection was turned away before it became a link. */
export const REFUSAL_REASONS = [
  'blocked',
  'tooManyPending',
  'tooManyFromAddress',
  'handshakeTimeout',
  'handshakeTooLarge',
  'unknownProtocol',
  'badHandshake',
  'badHttp',
  'tlsFailed',
  'noSlot',
  'duplicate',
  'self',
  'refusedByPeer',
  'closedEarly',
  'acceptFailed',
  'bandwidth',
  'quota',
] as const;

/** Why a link ended. */
const CLOSE_REASONS = [
  'closedByPeer',
  'bye',
  'socketError',
  'messageTooLarge',
  'badCompression',
  'badQrp',
  'idle',
  'stalled', // it stopped reading
  'blocked',
  'flood', // it kept on far beyond its message rate
  'operator',
  'shutdown',
  'quota',
  'internalError',
] as const;

export type DropReason = (typeof DROP_REASONS)[number];
export type RefusalReason = (typeof REFUSAL_REASONS)[number];
export type CloseReason = (typeof CLOSE_REASONS)[number];
export type Traffic = Record<MessageKind, Volume>;

/** The node's counters. Traffic is in whole messages, as they are before a link compresses them. */
export class Stats {
  readonly tcpIn: Traffic = emptyVolumes(MESSAGE_KINDS);
  readonly tcpOut: Traffic = emptyVolumes(MESSAGE_KINDS);
  readonly udpIn: Traffic = emptyVolumes(MESSAGE_KINDS);
  readonly udpOut: Traffic = emptyVolumes(MESSAGE_KINDS);
  /** Bytes through the links' sockets, compressed, without TLS overhead. */
  readonly socketBytes = { read: 0, written: 0 };
  readonly hits = new HitStats();
  readonly guess = new GuessStats();
  readonly drops: Tally<DropReason> = emptyTally(DROP_REASONS);
  readonly refusals: Tally<RefusalReason> = emptyTally(REFUSAL_REASONS);
  readonly closes: Tally<CloseReason> = emptyTally(CLOSE_REASONS);
  readonly events = emptyTally([
    'dynamicQueries',
    'proxiedQueries',
    'oobFlagsCleared',
    'ownHits',
    'pushesRouted',
    'headPingsRouted',
    'connectBacksRedirected', // a neighbour's request was passed on to other ultrapeers
    'redirectsServed', // the node called or pinged a host for another ultrapeer
    'routesEvicted', // forgotten early, because the table was full
    'readsThrottled', // a link was paused for inflating to too many bytes
    'naps', // the node was busy, and slept so as to read many messages at once
    'misdirectedDownloads',
  ]);
}
