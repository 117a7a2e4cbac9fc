import type { Clock, Timer } from '../base/clock.js';
import type { Settings } from '../settings/declarations.js';
import type { ShortcutStats } from './stats.js';
import type { FallbackReason } from './fallback.js';
import type { Volume } from '../base/volume.js';
import type { ExchangeStep } from './trace.js';

export interface BufferedHit {
  /** As it would be relayed by TCP. */
  readonly message: Buffer;
  /** It names the node's own files, so it is ordinary OOB and no shortcut. */
  readonly own: boolean;
  readonly since: number;
  /** All that is buffered on behalf of the link that caused it. */
  readonly share: Volume;
}

export type Departure =
  | { by: 'udp'; udpBytes: number }
  | { by: 'tcp'; reason: FallbackReason }
  | { by: 'drop'; reason: 'unclaimed' | 'declined' };

/** What a buffer needs from around it. */
export interface BufferHost {
  readonly clock: Clock;
  readonly settings: Readonly<Settings>;
  readonly stats: ShortcutStats;
  acceptsUnsolicitedUdp(): boolean;
  /** The hit as a datagram, or undefined if the token makes it too large. */
  stamp(hit: BufferedHit, token: Buffer | undefined): Buffer | undefined;
  /** Paced. The timer cancels a datagram that waits. */
  send(datagram: Buffer, done: (sent: boolean) => void): Timer | undefined;
  trace(detail: ExchangeStep): void;
  /** Called exactly once for each hit. */
  depart(hit: BufferedHit, departure: Departure): void;
}
