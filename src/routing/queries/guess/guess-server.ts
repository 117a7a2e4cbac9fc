import { KeyedRates } from '../../../base/keyed-rates.js';
import { TokenBucket } from '../../../base/token-bucket.js';
import { type Endpoint, type Family, familyOf, packEndpoint, subscriberOf } from '../../../wire/address.js';
import { muidOf, setTtlAndHops } from '../../../wire/message.js';
import { encodePong, familiesAskedFor, GUESS_VERSION, parsePing } from '../../../wire/ping-pong.js';
import { parseQuery, type Query, QueryFlag, withQueryGgep } from '../../../wire/query.js';
import type { Context } from '../../context.js';
import type { Discovery } from '../../hosts/discovery.js';
import { Peer } from '../../peer.js';
import type { DropReason } from '../../stats.js';
import type { QueryRouter } from '../query-router.js';
import { QueryKeys } from './query-keys.js';

/** Each is a rate a second, then a burst. A client asks one ultrapeer once for each search. */
export const GUESS_RATES = {
  queriesFromAddress: [2, 30],
  queries: [500, 1000],
  /** Counted apart, since these can be forged and must not use up an honest querier's share. */
  keysToAddress: [2, 30],
} as const;
export const MAX_GUESS_ADDRESSES = 10_000;
const HOSTS_NAMED = 10;

/** GUESS 0.2: takes queries by UDP, from hosts that have no link with us, to the leaves and the node's own files. */
export class GuessServer {
  private readonly keys: QueryKeys;
  private readonly queryRates: KeyedRates;
  private readonly keyRates: KeyedRates;
  private readonly allQueries: TokenBucket;
  /** Holds the routes of all GUESS queries, so that in a full route table they compete as one link. */
  private readonly standIn: Peer;

  constructor(
    private readonly context: Context,
    private readonly discovery: Discovery,
    private readonly router: QueryRouter,
  ) {
    const { clock, random, stats } = context;
    this.keys = new QueryKeys(clock, random);
    this.queryRates = new KeyedRates(clock, GUESS_RATES.queriesFromAddress, MAX_GUESS_ADDRESSES);
    this.keyRates = new KeyedRates(clock, GUESS_RATES.keysToAddress, MAX_GUESS_ADDRESSES);
    this.allQueries = new TokenBucket(...GUESS_RATES.queries, clock.now());
    const noLink = { send: () => false, close: () => undefined };
    this.standIn = new Peer(0, { role: 'leaf', remote: { ip: '0.0.0.0', port: 0 } }, noLink, stats, clock.now());
  }

  /** Answers a ping that asks for a key or for GUESS hosts. False for any other. */
  onPing(message: Buffer, from: Endpoint): boolean {
    const { wantsQueryKey, wantsGuessHosts, wantsHosts, wantsOwnAddress } = parsePing(message);
    if (!this.context.settings.guess || !(wantsQueryKey || wantsGuessHosts)) return false;
    const mayAnswer = this.keyRates.take(subscriberOf(from.ip));
    if (wantsQueryKey) this.context.stats.guess.keyRequests[mayAnswer ? 'answered' : 'limited']++;
    if (!mayAnswer) {
      this.context.stats.drops.rateLimit++;
      return true;
    }
    const families = wantsHosts.length > 0 ? wantsHosts : [familyOf(from.ip)];
    const hosts = wantsGuessHosts ? this.discovery.guessHostsFor(from, families, HOSTS_NAMED) : [];
    const fields = { QK: wantsQueryKey && this.keys.keyFor(from), IP: wantsOwnAddress && packEndpoint(from) };
    const own = this.discovery.ownPong(this.context.ownAddress.toward(from.ip), families.includes(6));
    const pong = encodePong({ muid: muidOf(message) }, { ...own, hosts, ggep: { ...own.ggep, ...fields } });
    this.context.udp.sendNow(pong, from);
    return true;
  }

  /** Returns why the query was dropped, if it was. */
  onQuery(message: Buffer, from: Endpoint): DropReason | undefined {
    const { settings, stats, clock } = this.context;
    const { queries } = stats.guess;
    const query = parseQuery(message);
    if (!settings.guess) {
      queries.off++;
      return 'unexpected';
    }
    const address = subscriberOf(from.ip);
    const hasKey = this.keys.isValid(query.ggep?.get('QK'), from);
    // Silence is how GUESS asks a client to try elsewhere.
    if (
      !(hasKey ? this.queryRates.take(address) && this.allQueries.take(1, clock.now()) : this.keyRates.take(address))
    ) {
      queries.limited++;
      return 'rateLimit';
    }
    if (!hasKey) {
      queries.badKey++;
      this.sendKey(message, from);
      return 'badQueryKey';
    }
    const forLeaves = withQueryGgep(message, query, { QK: false, SCP: false, Z: false });
    setTtlAndHops(forLeaves, 1, 0);
    this.acknowledge(message, query, from);
    const dropped = this.router.receiveGuess(this.standIn, forLeaves, {
      address: from,
      acknowledges: (query.flags & QueryFlag.semiReliableUdp) !== 0,
      inflates: query.ggep!.has('Z'),
      sentBytes: 0,
    });
    queries[dropped ? 'dropped' : 'routed']++;
    return dropped;
  }

  /** The sender may be forged, so this is as short as it can be. */
  private sendKey(query: Buffer, to: Endpoint): void {
    const { ownAddress, udp } = this.context;
    const pong = { host: ownAddress.toward(to.ip), ultrapeer: true, ggep: { QK: this.keys.keyFor(to) } };
    udp.sendNow(encodePong({ muid: muidOf(query) }, pong), to);
  }

  /** The pong describes another GUESS host if we know one. It has no key, which would mean "ask again". */
  private acknowledge(message: Buffer, { ggep }: Query, to: Endpoint): void {
    const { ownAddress, udp } = this.context;
    const listed = familiesAskedFor(ggep);
    const families: Family[] = listed.length > 0 ? listed : [familyOf(to.ip)];
    const count = listed.length > 0 ? 1 + HOSTS_NAMED : 1;
    const [host = ownAddress.toward(to.ip), ...hosts] = this.discovery.guessHostsFor(to, families, count);
    const pong = encodePong({ muid: muidOf(message) }, { host, hosts, ultrapeer: true, ggep: { GUE: GUESS_VERSION } });
    // Behind earlier hits to the same address it would otherwise be refused, and the querier would think us gone.
    udp.sendPaced(pong, to, () => undefined);
  }
}
