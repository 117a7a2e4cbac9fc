import { oobRequestOf } from '../../osqh/oob-query.js';
import { queryWords } from '../../wire/keywords.js';
import { guidKey, hopsOf, setTtlAndHops, ttlOf } from '../../wire/message.js';
import { asksWhatsNew, parseQuery, type Query } from '../../wire/query.js';
import type { Context } from '../context.js';
import { isGtkGnutella, MAX_QUERY_LIFE, MAX_WHATS_NEW_LIFE } from '../../wire/client-limits.js';
import type { Peer } from '../peer.js';
import type { LeafIndex } from '../qrp/leaf-index.js';
import { QueryHashes } from '../qrp/query-hashes.js';
import type { DropReason } from '../stats.js';
import { isWorthSending, offerQuery } from './forwarding.js';
import type { GuessQuerier } from './guess/guess-querier.js';
import type { LeafSearches } from './leaf-searches.js';
import type { LocalResponder } from './local-responder.js';
import { DEAD_ENDS } from './proxy-twins.js';
import { hasAddressInMuid, shortened, withoutForeignAddress } from './query-cleaning.js';
import { QueryRoute } from './query-route.js';
import { RepeatThrottle, subjectOf } from './repeat-throttle.js';

/** A query that has been read and cleaned. `message` has the TTL and hops to go on with. */
interface Search {
  message: Buffer;
  query: Query;
  words: string[];
  hashes: QueryHashes;
  /** What it arrived with, cut to the limits. */
  ttl: number;
}

export class QueryRouter {
  private readonly repeats: RepeatThrottle;

  constructor(
    private readonly context: Context,
    private readonly leafIndex: LeafIndex,
    private readonly searches: LeafSearches,
    private readonly responder: LocalResponder,
  ) {
    this.repeats = new RepeatThrottle(context.clock);
  }

  /** Returns why the query was dropped, if it was. */
  receive(from: Peer, message: Buffer, now: number): DropReason | undefined {
    const hops = hopsOf(message);
    if (ttlOf(message) === 0) return 'ttlExpired';
    if (hops >= MAX_QUERY_LIFE) return 'tooManyHops';
    if (from.isLeaf && hops > 0) return 'leafRelayed';
    if (!from.queryRate.take(1, now)) return 'rateLimit';

    const ttl = Math.min(ttlOf(message), MAX_QUERY_LIFE - hops);
    const key = guidKey(message);
    const known = this.context.routes.get(key);
    if (known && !this.mayGoDeeper(known, from, ttl, now)) return 'duplicate';
    const search = this.read(from.isLeaf ? from.info.remote.ip : undefined, message, ttl);
    if (typeof search === 'string') return search;
    return known ? this.deepen(known, from, search) : this.receiveFirst(key, from, search, now);
  }

  /** A GUESS query, with no hops yet and its key checked, goes only to the leaves and the node's own files. */
  receiveGuess(standIn: Peer, message: Buffer, querier: GuessQuerier): DropReason | undefined {
    const { routes, clock } = this.context;
    const key = guidKey(message);
    if (routes.get(key)) return 'duplicate';
    const search = this.read(querier.address.ip, message, 1);
    if (typeof search === 'string') return search;
    const route = new QueryRoute(key, standIn, clock.now(), search.query.text, 1, undefined);
    route.guess = querier;
    routes.add(route);
    setTtlAndHops(search.message, 1, 1);
    this.toLeaves(standIn, search);
    this.responder.answer(route, search.message, search.query, search.words);
    return undefined;
  }

  /** `querierIp` is known when the query comes straight from whoever made it. */
  private read(querierIp: string | undefined, received: Buffer, allowedTtl: number): Search | DropReason {
    let message = shortened(received);
    if (!message) return 'tooLarge';
    let query = parseQuery(message);
    const cleared = querierIp !== undefined && withoutForeignAddress(querierIp, message, query);
    if (cleared) {
      message = cleared;
      query = parseQuery(message);
      this.context.stats.events.oobFlagsCleared++;
    }
    const words = queryWords(query.text);
    const hashes = new QueryHashes(words, query.sha1s, query.otherUrns, asksWhatsNew(query));
    if (words.length === 0 && hashes.urns.length === 0 && !query.hasXml && !hashes.whatsNew) return 'emptyQuery';

    const hops = hopsOf(message);
    const ttl = hashes.whatsNew ? Math.max(1, Math.min(allowedTtl, MAX_WHATS_NEW_LIFE - hops)) : allowedTtl;
    setTtlAndHops(message, ttl - 1, hops + 1);
    return { message, query, words, hashes, ttl };
  }

  private receiveFirst(key: string, from: Peer, search: Search, now: number): DropReason | undefined {
    const { routes, twins, ultrapeers } = this.context;
    const { message, query, words, hashes, ttl } = search;
    if (from.isLeaf && !this.repeats.admits(from, subjectOf(query, words, hashes), ttl)) return 'repeatedQuery';
    const route = new QueryRoute(key, from, now, query.text, ttl, oobRequestOf(message, query));
    route.oobV3Only = !route.oob && (query.ggep?.has('SO') ?? false);
    if (!from.isLeaf && hasAddressInMuid(query)) {
      const twinKey = twins.earlierKey(message, hashes);
      const twin = twinKey === undefined ? undefined : routes.get(twinKey);
      if (twin && (twin.peer.isLeaf || !twins.join(twin.key, key))) return 'duplicate';
      // Hits that were dropped before this proxy asked can be had only by asking again.
      if (twin && !DEAD_ENDS.some((reason) => twin.outcomes?.[reason])) return this.receiveTwin(route, twin, search);
      twins.remember(message, hashes);
    }

    routes.add(route);
    if (ttl > 1 && !from.isLeaf) this.toUltrapeers(from, search);
    else if (ttl > 1 && ultrapeers.size > 0) this.searches.start(route, message, query, hashes);
    // A leaf is part of its ultrapeer's hop, so it gets even a query whose TTL has run out.
    if (ttl === 1) setTtlAndHops(message, 1, hopsOf(message));
    this.toLeaves(from, search);
    this.responder.answer(route, message, query, words);
    return undefined;
  }

  /** The same search from another OOB proxy. It gets a route of its own, and goes on only if it reaches further. */
  private receiveTwin(route: QueryRoute, first: QueryRoute, search: Search): DropReason | undefined {
    route.ttl = Math.max(route.ttl, first.ttl);
    const dropped = this.deepen(first, route.peer, search);
    this.context.routes.add(route);
    return dropped;
  }

  /** Only a leaf itself may deepen its search. Between ultrapeers, a repeat also replaces a closed way back. */
  private mayGoDeeper(route: QueryRoute, from: Peer, ttl: number, now: number): boolean {
    if (from.isLeaf || route.peer.isLeaf) {
      const isProxyMuid = route.search !== undefined && route.search.leafKey !== route.key;
      return from === route.peer && !isProxyMuid && ttl > route.ttl;
    }
    if (!route.peer.open) this.context.routes.renew(route, from, now);
    return ttl > route.ttl;
  }

  /** A search that comes back with a higher TTL goes on to the ultrapeers. The leaves have had it. */
  private deepen(route: QueryRoute, from: Peer, search: Search): DropReason | undefined {
    if (search.ttl <= route.ttl) return 'duplicate';
    route.ttl = search.ttl;
    if (!from.isLeaf) this.toUltrapeers(from, search, route.peer);
    else if (this.context.ultrapeers.size > 0) this.searches.start(route, search.message, search.query, search.hashes);
    return undefined;
  }

  private toUltrapeers(from: Peer, { message, hashes }: Search, origin = from): void {
    const { ultrapeers, stats } = this.context;
    for (const peer of ultrapeers) {
      if (peer !== from && peer !== origin && isWorthSending(peer, message, hashes)) offerQuery(peer, message, stats);
    }
  }

  private toLeaves(from: Peer, { message, query, hashes }: Search): void {
    const { leaves, stats } = this.context;
    if (from.isLeaf && hashes.words.length === 0 && query.sha1s.length > 0) {
      // gtk-gnutella answers a query by hash, but puts no hashes in its table. Only our own leaves may cost it that much.
      const mayHave = ({ qrp, info }: Peer): boolean => !!qrp && (isGtkGnutella(info.userAgent) || hashes.matches(qrp));
      for (const leaf of leaves) if (leaf !== from && mayHave(leaf)) offerQuery(leaf, message, stats);
      return;
    }
    if (!hashes.whatsNew)
      return this.leafIndex.forEachMatch(hashes, (leaf) => leaf === from || offerQuery(leaf, message, stats));
    for (const leaf of leaves) if (leaf !== from && leaf.takesWhatsNew) offerQuery(leaf, message, stats);
  }
}
