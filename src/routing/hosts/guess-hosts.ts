import type { Clock } from '../../base/clock.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { type Random, sample } from '../../base/random.js';
import { type Endpoint, formatEndpoint } from '../../wire/address.js';
import type { Peer } from '../peer.js';

export const MAX_GUESS_HOSTS = 200;
const LIFETIME_MS = 3_600_000;
/** Only this many are judged for one answer, so that an answer's cost does not grow with the list. */
const HOSTS_CONSIDERED = 30;

/** Other ultrapeers that take GUESS queries. A querier's search goes on through those that we name. */
export class GuessHosts {
  private readonly heard: ExpiringMap<Endpoint>;

  constructor(
    clock: Clock,
    private readonly random: Random,
    private readonly ultrapeers: ReadonlySet<Peer>,
  ) {
    this.heard = expiringMap(clock, MAX_GUESS_HOSTS, LIFETIME_MS);
  }

  add(host: Endpoint): void {
    this.heard.set(formatEndpoint(host), host);
  }

  /** Hearsay cannot push our neighbours off the list, since they are taken from the open links. */
  pick(count: number, suits: (host: Endpoint) => boolean): Endpoint[] {
    const linked = [...this.ultrapeers].flatMap(({ info, listenAddress }) => (info.guess && listenAddress) || []);
    const drawn = sample(this.random, [...linked, ...this.heard.values()], HOSTS_CONSIDERED);
    const distinct = new Map(drawn.map((host) => [formatEndpoint(host), host]));
    return [...distinct.values()].filter(suits).slice(0, count);
  }
}
