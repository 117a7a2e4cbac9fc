import type { AwaitedHits } from '../../osqh/awaited-hits.js';
import { ipv6Field } from '../../wire/address-field.js';
import { type Endpoint, familyOf } from '../../wire/address.js';
import { guidKey, keepable, ttlOf } from '../../wire/message.js';
import { markOobMuid, type Query, QueryFlag, setQueryFlags, withQueryGgep } from '../../wire/query.js';
import type { Context } from '../context.js';
import { DynamicQuery } from './dynamic-query.js';
import type { Peer } from '../peer.js';
import type { QueryHashes } from '../qrp/query-hashes.js';
import { isSendable } from './query-cleaning.js';
import { QueryRoute } from './query-route.js';
import type { Reachability } from '../hosts/reachability.js';

/** Beyond this, a leaf's oldest search stops widening. Its hits still come through. */
const MAX_SEARCHES_PER_LEAF = 16;
/** The offers that a popular search draws within a second. */
const OFFERS_AT_ONCE = 100;

/** Searches the ultrapeers for our leaves, as an OOB proxy where the leaf does not ask for OOB itself. */
export class LeafSearches {
  private readonly running = new Map<Peer, Set<DynamicQuery>>();

  constructor(
    private readonly context: Context,
    private readonly reachability: Reachability,
    private readonly awaited: AwaitedHits,
  ) {}

  get count(): number {
    return [...this.running.values()].reduce((sum, searches) => sum + searches.size, 0);
  }

  /** Starts a search, or deepens the one that the route has. `message` has had its TTL decremented. */
  start(route: QueryRoute, message: Buffer, query: Query, hashes: QueryHashes): void {
    const { routes, stats, twins } = this.context;
    const { peer: leaf, key: leafKey } = route;
    const earlier = route.search instanceof DynamicQuery ? route.search : undefined;
    if (earlier?.cancelled) return;
    const searches = this.running.get(leaf) ?? new Set();
    this.running.set(leaf, searches);
    if (earlier) searches.delete(earlier);
    if (searches.size >= MAX_SEARCHES_PER_LEAF) searches.values().next().value!.finish();

    const mayProxy = earlier?.proxied ?? this.isProxyingHarmless;
    const proxied = mayProxy ? this.proxiedForm(route, message, query) : undefined;
    const guided = (query.flags & QueryFlag.leafGuided) !== 0 || leaf.supports.has('queryStatusRequest');
    const plan = {
      leaf,
      leafKey,
      query: keepable(proxied ?? message),
      hashes,
      ttl: ttlOf(message),
      proxied: !!proxied,
      guided,
    };
    const search: DynamicQuery = earlier ?? new DynamicQuery(this.context, plan, () => searches.delete(search));
    route.search = search;
    if (proxied && !routes.get(guidKey(proxied))) {
      const proxyRoute = new QueryRoute(guidKey(proxied), leaf, route.since, route.text, route.ttl, undefined);
      proxyRoute.search = search;
      // One tally, so that the console shows all the hits under either MUID.
      proxyRoute.outcomes = route.outcomes ??= {};
      routes.add(proxyRoute);
      twins.remember(proxied, hashes);
      stats.events.proxiedQueries++;
    }
    if (!earlier) stats.events.dynamicQueries++;
    searches.add(search);
    search.run(plan);
  }

  onStatus(leaf: Peer, key: string, kept: number): void {
    const route = this.context.routes.get(key);
    if (route?.peer === leaf && route.search instanceof DynamicQuery) route.search.onStatus(kept);
  }

  forget(leaf: Peer): void {
    for (const search of this.running.get(leaf) ?? []) search.finish();
    this.running.delete(leaf);
  }

  /** A responder never falls back on TCP, so a claim that `--bandwidth` refuses would cost its hits. */
  private get isProxyingHarmless(): boolean {
    const { settings, udp } = this.context;
    return settings.oobProxy && udp.hasRoomFor(0, OFFERS_AT_ONCE) && !this.awaited.areOverdue;
  }

  /** The query as a secure OOB query with our address, if we may and can take its hits. */
  private proxiedForm({ peer, oob, search }: QueryRoute, message: Buffer, query: Query): Buffer | undefined {
    if (oob || peer.vetoesOobProxy || query.ggep?.has('NP') || !this.reachability.acceptsUnsolicitedUdp)
      return undefined;
    const address = this.proxyAddress();
    if (!address) return undefined;
    const proxied = withQueryGgep(message, query, { SO: true, 6: ipv6Field(address.ip) });
    setQueryFlags(proxied, query.flags | QueryFlag.oob | QueryFlag.semiReliableUdp);
    markOobMuid(proxied, address);
    // A leaf's MUID may hold our address by chance or by design.
    const holder = this.context.routes.get(guidKey(proxied));
    const isTaken = holder !== undefined && (!search || holder.search !== search);
    return isTaken || !isSendable(proxied) ? undefined : proxied;
  }

  /** Where we can take hits, as the widest part of the network sees it: public before private, IPv4 before IPv6. */
  private proxyAddress(): Endpoint | undefined {
    const { ultrapeers, ownAddress, policy, udp } = this.context;
    const rank = (peer: Peer): number => (peer.isPrivate ? 2 : 0) + (familyOf(peer.info.remote.ip) === 6 ? 1 : 0);
    const witness = [...ultrapeers].reduce((best, peer) => (rank(peer) < rank(best) ? peer : best));
    // Behind a filter, every responder that honours OOB would offer its hits in vain.
    if (!witness.isPrivate && !this.reachability.isUdpProvenOpen) return undefined;
    const address = ownAddress.towardPeer(witness);
    const objection = policy.objection(address, witness.isPrivate);
    return !objection && udp.families.includes(familyOf(address.ip)) ? address : undefined;
  }
}
