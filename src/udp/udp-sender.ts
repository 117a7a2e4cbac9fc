import type { Clock, Timer } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import { TokenBucket } from '../base/token-bucket.js';
import { type Endpoint, type Family, subscriberOf } from '../wire/address.js';
import { keepable } from '../wire/message.js';

/** The node's UDP socket, or a simulation of it. */
export interface UdpTransport {
  readonly families: readonly Family[];
  /** Must call `done` once, now or later, with whether the system took the datagram. */
  send(datagram: Buffer, to: Endpoint, done: (sent: boolean) => void): void;
}

/** Small enough to fit a home router's queue. */
const BURST_BYTES = 8192;
const MAX_BACKLOG_MS = 5000;
const MAX_DESTINATIONS = 20_000;

const ignore = (): void => undefined;

/**
 * Paces the bytes sent to each address. A UDP source can be forged and the protocol has no challenge, so this is also
 * what stops the node from being turned against a stranger.
 */
export class UdpSender {
  private readonly budgets: ExpiringMap<TokenBucket>;

  constructor(
    private readonly transport: UdpTransport,
    private readonly clock: Clock,
    private readonly bytesPerSecond: number,
    private readonly onRefused: () => void = ignore,
  ) {
    this.budgets = expiringMap(clock, MAX_DESTINATIONS, 600_000);
  }

  get families(): readonly Family[] {
    return this.transport.families;
  }

  /** Sends when the address's budget allows, unless that is too far off. The timer cancels a datagram that waits. */
  sendPaced(
    datagram: Buffer,
    to: Endpoint,
    done: (sent: boolean) => void,
    maxWaitMs = MAX_BACKLOG_MS,
  ): Timer | undefined {
    const budget = this.budgetFor(to);
    const now = this.clock.now();
    if (budget.available(now) < (-this.bytesPerSecond * maxWaitMs) / 1000) {
      this.onRefused();
      done(false);
      return undefined;
    }
    const waitMs = budget.borrow(datagram.length, now);
    if (waitMs > 0) {
      const kept = keepable(datagram);
      return this.clock.after(waitMs, () => this.transport.send(kept, to, done));
    }
    this.transport.send(datagram, to, done);
    return undefined;
  }

  /** For replies to strangers, which must not pile up: sends at once, or not at all. */
  sendNow(datagram: Buffer, to: Endpoint): boolean {
    const allowed = this.budgetFor(to).take(datagram.length, this.clock.now());
    if (allowed) this.transport.send(datagram, to, ignore);
    else this.onRefused();
    return allowed;
  }

  private budgetFor({ ip }: Endpoint): TokenBucket {
    const key = subscriberOf(ip);
    let budget = this.budgets.get(key);
    if (!budget) {
      // Timers are coarse, so a fast rate needs a burst of at least 20 ms of it.
      budget = new TokenBucket(this.bytesPerSecond, Math.max(BURST_BYTES, this.bytesPerSecond / 50), this.clock.now());
      this.budgets.set(key, budget);
    }
    return budget;
  }
}
