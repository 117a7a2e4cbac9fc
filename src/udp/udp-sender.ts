import { BandwidthCap } from '../base/bandwidth-cap.js';
import type { Clock, Timer } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import { TokenBucket } from '../base/token-bucket.js';
import { type Endpoint, type Family, subscriberOf } from '../wire/address.js';
import { keepable } from '../wire/message.js';
import { wireBytes } from './wire-bytes.js';

/** The node's UDP socket, or a simulation of it. */
export interface UdpTransport {
  readonly families: readonly Family[];
  /** Must call `done` once, now or later, with whether the system took the datagram. */
  send(datagram: Buffer, to: Endpoint, done: (sent: boolean) => void): void;
}

/** Small enough to fit a home router's queue. */
const BURST_BYTES = 8192;
const MAX_BACKLOG_MS = 5000;
/** The links wait while the cap is in debt, so datagrams may not book far ahead. */
export const MAX_CAP_WAIT_MS = 1000;
/** What a diverted hit takes beyond its own bytes: an offer, an acknowledgement, and the headers of all three. */
const EXCHANGE_BYTES = 200;
const MAX_DESTINATIONS = 20_000;

const ignore = (): void => undefined;

/**
 * Paces the bytes sent to each address, and keeps them all under `--bandwidth`. A UDP source can be forged and the
 * protocol has no challenge, so this is also what stops the node from being turned against a stranger.
 */
export class UdpSender {
  private readonly budgets: ExpiringMap<TokenBucket>;
  /** What the budgets were made for. */
  private bytesPerSecond: number;

  /** `rate` is bytes a second to one address, or a function if that may change. */
  constructor(
    private readonly transport: UdpTransport,
    private readonly clock: Clock,
    private readonly rate: number | (() => number),
    private readonly onRefused: (limit: 'udpRate' | 'bandwidth') => void = ignore,
    private readonly cap = new BandwidthCap(clock, { bandwidth: 0 }),
  ) {
    this.budgets = expiringMap(clock, MAX_DESTINATIONS, 600_000);
    this.bytesPerSecond = typeof rate === 'number' ? rate : rate();
  }

  get families(): readonly Family[] {
    return this.transport.families;
  }

  /**
   * Whether the cap has room to spare for so many hits. A hit takes more bytes by UDP than on a deflated link, so
   * diverting it under a full cap would crowd out others that TCP would have carried.
   */
  hasRoomFor(bytes: number, hits: number): boolean {
    return this.cap.hasToSpare(bytes + hits * EXCHANGE_BYTES);
  }

  /** Sends when the address's budget and the cap allow, unless that is too far off. The timer cancels a datagram that waits. */
  sendPaced(
    datagram: Buffer,
    to: Endpoint,
    done: (sent: boolean) => void,
    maxWaitMs = MAX_BACKLOG_MS,
  ): Timer | undefined {
    const budget = this.budgetFor(to);
    const now = this.clock.now();
    const isBacklogged = budget.available(now) < (-this.bytesPerSecond * maxWaitMs) / 1000;
    const capWaitMs = isBacklogged
      ? undefined
      : this.cap.book('hits', wireBytes(datagram.length, to), Math.min(maxWaitMs, MAX_CAP_WAIT_MS));
    if (capWaitMs === undefined) {
      this.onRefused(isBacklogged ? 'udpRate' : 'bandwidth');
      done(false);
      return undefined;
    }
    const waitMs = Math.max(capWaitMs, budget.borrow(datagram.length, now));
    if (waitMs > 0) {
      const kept = keepable(datagram);
      return this.clock.after(waitMs, () => this.transport.send(kept, to, done));
    }
    this.transport.send(datagram, to, done);
    return undefined;
  }

  /** For replies to strangers, which must not pile up: sends at once, or not at all. */
  sendNow(datagram: Buffer, to: Endpoint): boolean {
    if (!this.budgetFor(to).take(datagram.length, this.clock.now())) this.onRefused('udpRate');
    else if (this.cap.book('chatter', wireBytes(datagram.length, to)) === undefined) this.onRefused('bandwidth');
    else {
      this.transport.send(datagram, to, ignore);
      return true;
    }
    return false;
  }

  /** For the node's own requests that can be made later. It takes nothing from a hit that is on its way to the address. */
  sendSpare(datagram: Buffer, to: Endpoint): boolean {
    const budget = this.budgets.get(subscriberOf(to.ip));
    if (budget && budget.available(this.clock.now()) < BURST_BYTES) return false;
    if (this.cap.book('chatter', wireBytes(datagram.length, to)) === undefined) return false;
    this.transport.send(datagram, to, ignore);
    return true;
  }

  private budgetFor({ ip }: Endpoint): TokenBucket {
    const rate = typeof this.rate === 'number' ? this.rate : this.rate();
    if (rate !== this.bytesPerSecond) this.budgets.clear();
    this.bytesPerSecond = rate;
    const key = subscriberOf(ip);
    let budget = this.budgets.get(key);
    if (!budget) {
      // Timers are coarse, so a fast rate needs a burst of at least 20 ms of it.
      budget = new TokenBucket(rate, Math.max(BURST_BYTES, rate / 50), this.clock.now());
      this.budgets.set(key, budget);
    }
    return budget;
  }
}
