import type { Timer } from '../base/clock.js';
import type { Endpoint } from '../wire/address.js';
import type { BufferHost, Departure } from './buffer-host.js';
import type { FallbackReason } from './fallback.js';

/** How an offer ends when no claim comes: as a refusal, or with a reason to send the hits by TCP. */
export type Silence = 'refused' | FallbackReason;

export interface Offer {
  readonly indication: Buffer;
  /** `attempt` counts from 1. */
  onIndication(attempt: number): void;
  onSilence(silence: Silence): void;
}

export interface HitListener {
  /** The next hit may follow. */
  onSent(): void;
  onEnd(departure: Departure): void;
}

/** One of the two ways to talk to a querier. Cancelling a timer silences its listener. */
export interface Exchange {
  readonly isAcknowledged: boolean;
  /** Sends and repeats the indication until it is cancelled, which a claim does. */
  offer(host: BufferHost, querier: Endpoint, offer: Offer): Timer;
  deliver(host: BufferHost, querier: Endpoint, hit: Buffer, compress: boolean, listener: HitListener): Timer;
}

/** Sends a plain datagram at the querier's pace, and counts it. */
export function sendPlain(
  { surroundings, stats }: BufferHost,
  querier: Endpoint,
  datagram: Buffer,
  done: (sent: boolean) => void,
): Timer | undefined {
  return surroundings.udp.sendPaced(datagram, querier, (sent) => {
    if (sent) stats.countDatagram(datagram.length, querier);
    done(sent);
  });
}

/** The timers of a task with several steps. Some steps cannot be called back, so each checks `cancelled`. */
export class Task implements Timer {
  cancelled = false;
  private readonly timers: Timer[] = [];

  hold(timer: Timer | undefined): this {
    if (this.cancelled) timer?.cancel();
    else if (timer) this.timers.push(timer);
    return this;
  }

  cancel(): void {
    this.cancelled = true;
    for (const timer of this.timers) timer.cancel();
  }
}
