import type { Clock, Timer } from '../base/clock.js';
import type { Volume } from '../base/volume.js';
import type { Settings } from '../settings/declarations.js';
import type { ReliableUdp } from '../udp/reliable-udp.js';
import type { UdpSender } from '../udp/udp-sender.js';
import type { Claim } from '../wire/vendor.js';
import type { FallbackReason } from './fallback.js';
import type { ShortcutStats } from './stats.js';
import type { ExchangeStep } from './trace.js';

export interface BufferedHit {
  /** As it would be relayed by TCP. */
  readonly message: Buffer;
  /** It names the node's own files, so it is ordinary OOB and no shortcut. */
  readonly own: boolean;
  readonly since: number;
  /** All that is buffered on behalf of the link that caused it. */
  readonly share: Volume;
  /** Only a querier that acknowledges gives it one. */
  deadline?: Timer;
}

export type Departure =
  | { by: 'udp'; udpBytes: number; acknowledged: boolean }
  | { by: 'tcp'; reason: FallbackReason }
  | { by: 'drop'; reason: 'unclaimed' | 'declined' };

/** What a claim says about the form of the hits. */
export type ClaimTerms = Pick<Claim, 'token' | 'acceptsCompression'>;

/** What all buffers share. */
export interface Surroundings {
  readonly clock: Clock;
  readonly settings: Readonly<Settings>;
  readonly udp: UdpSender;
  readonly reliable: ReliableUdp;
  acceptsUnsolicitedUdp(): boolean;
}

/** What one buffer needs from around it. */
export interface BufferHost {
  readonly surroundings: Surroundings;
  readonly stats: ShortcutStats;
  /** The hit as it is to be sent, or undefined if the token makes it too large. */
  stamp(hit: BufferedHit, terms: ClaimTerms): Buffer | undefined;
  trace(step: ExchangeStep): void;
  /** Called exactly once for each hit. */
  depart(hit: BufferedHit, departure: Departure): void;
}
