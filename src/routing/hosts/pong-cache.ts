import type { Clock } from '../../base/clock.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { type Random, sample } from '../../base/random.js';
import { type Endpoint, formatEndpoint } from '../../wire/address.js';
import { hopsOf, keepable } from '../../wire/message.js';
import type { Peer } from '../peer.js';

const MAX_PONGS = 200;
const LIFETIME_MS = 180_000;
const MAX_PONG_BYTES = 512;
const MAX_PONG_HOPS = 5;
/** With our own, that makes the ten that a ping expects. */
const PONGS_PER_PING = 9;

/** Recent pongs of ultrapeers, to answer pings with. */
export class PongCache {
  private readonly pongs: ExpiringMap<{ message: Buffer; host: Endpoint; fromId: number }>;

  constructor(
    clock: Clock,
    private readonly random: Random,
  ) {
    this.pongs = expiringMap(clock, MAX_PONGS, LIFETIME_MS);
  }

  add(message: Buffer, host: Endpoint, from: Peer): void {
    if (message.length > MAX_PONG_BYTES || hopsOf(message) > MAX_PONG_HOPS) return;
    this.pongs.set(formatEndpoint(host), { message: keepable(message), host, fromId: from.id });
  }

  /** Copies, of pongs that did not come from `asker`. */
  pick(asker: Peer, suits: (host: Endpoint) => boolean): Buffer[] {
    const suitable = [...this.pongs.values()].filter(({ fromId, host }) => fromId !== asker.id && suits(host));
    return sample(this.random, suitable, PONGS_PER_PING).map(({ message }) => Buffer.from(message));
  }
}
