import { oobRequestOf } from '../../osqh/oob-query.js';
import { ipToBytes } from '../../wire/address.js';
import { queryWords } from '../../wire/keywords.js';
import { guidKey, HEADER_LENGTH, hopsOf, setTtlAndHops, ttlOf } from '../../wire/message.js';
import { oobEndpoint, parseQuery, type Query, QueryFlag, setQueryFlags, withQueryGgep } from '../../wire/query.js';
import type { Context } from '../context.js';
import { isWorthSending, offerQuery } from './forwarding.js';
import type { LeafIndex } from '../qrp/leaf-index.js';
import type { LeafSearches } from './leaf-searches.js';
import type { LocalResponder } from './local-responder.js';
import { MAX_QUERY_LIFE, MAX_QUERY_PAYLOAD } from '../message-limits.js';
import type { Peer } from '../peer.js';
import { QueryHashes } from '../qrp/query-hashes.js';
import { QueryRoute } from './query-route.js';
import type { DropReason } from '../stats.js';

export class QueryRouter {
  constructor(
    private readonly context: Context,
    private readonly leafIndex: LeafIndex,
    private readonly searches: LeafSearches,
    private readonly responder: LocalResponder,
  ) {}

  /** Returns why the query was dropped, if it was. */
  receive(from: Peer, message: Buffer, now: number): DropReason | undefined {
    const hops = hopsOf(message);
    if (message.length > HEADER_LENGTH + MAX_QUERY_PAYLOAD) return 'tooLarge';
    if (ttlOf(message) === 0) return 'ttlExpired';
    if (hops >= MAX_QUERY_LIFE) return 'tooManyHops';
    if (from.isLeaf && hops > 0) return 'leafRelayed';
    if (!from.queryRate.take(1, now)) return 'rateLimit';

    const ttl = Math.min(ttlOf(message), MAX_QUERY_LIFE - hops);
    setTtlAndHops(message, ttl - 1, hops + 1);
    const key = guidKey(message);
    const known = this.context.routes.get(key);
    return known ? this.receiveAgain(known, from, message, ttl, now) : this.receiveFirst(key, from, message, ttl, now);
  }

  private receiveFirst(key: string, from: Peer, received: Buffer, ttl: number, now: number): DropReason | undefined {
    const { routes, stats, ultrapeers } = this.context;
    let message = received;
    let query = parseQuery(message);
    const cleared = from.isLeaf && withoutForeignAddress(from, message, query);
    if (cleared) {
      message = cleared;
      query = parseQuery(message);
      stats.events.oobFlagsCleared++;
    }
    const words = queryWords(query.text);
    if (words.length === 0 && query.sha1s.length === 0 && !query.hasXml) return 'emptyQuery';

    const hashes = new QueryHashes(words, query.sha1s);
    const route = new QueryRoute(key, from, now, query.text, ttl, oobRequestOf(message, query));
    route.oobV3Only = !route.oob && (query.ggep?.has('SO') ?? false);
    routes.add(route);
    if (ttl > 1 && !from.isLeaf) this.toUltrapeers(from, message, hashes);
    else if (ttl > 1 && ultrapeers.size > 0) this.searches.start(route, message, query, hashes);

    // A leaf is part of its ultrapeer's hop, so it gets even a query whose TTL has run out.
    if (ttl === 1) setTtlAndHops(message, 1, hopsOf(message));
    this.leafIndex.forEachMatch(hashes, (leaf) => leaf === from || offerQuery(leaf, message, stats));
    this.responder.answer(route, message, query, words);
    return undefined;
  }

  /** A probe that comes back with a higher TTL goes on to the ultrapeers. The leaves have had it. */
  private receiveAgain(
    route: QueryRoute,
    from: Peer,
    message: Buffer,
    ttl: number,
    now: number,
  ): DropReason | undefined {
    if (from.isLeaf || route.peer.isLeaf) return 'duplicate';
    if (!route.peer.open) this.context.routes.renew(route, from, now);
    if (ttl <= route.ttl) return 'duplicate';
    const query = parseQuery(message);
    route.ttl = ttl;
    this.toUltrapeers(from, message, new QueryHashes(queryWords(query.text), query.sha1s), route.peer);
    return undefined;
  }

  private toUltrapeers(from: Peer, message: Buffer, hashes: QueryHashes, origin = from): void {
    const { ultrapeers, stats } = this.context;
    for (const peer of ultrapeers) {
      if (peer !== from && peer !== origin && isWorthSending(peer, message, hashes)) offerQuery(peer, message, stats);
    }
  }
}

/** Undefined unless the query names another address than the leaf's, which every responder would send datagrams to. */
function withoutForeignAddress(leaf: Peer, message: Buffer, query: Query): Buffer | undefined {
  const { ip } = leaf.info.remote;
  const foreignOob = (query.flags & QueryFlag.oob) !== 0 && oobEndpoint(message, query).ip !== ip;
  // gtk-gnutella takes GGEP `6` for an OOB request even without the flag, and with `I6` prefers it to the MUID.
  const ipv6 = query.ggep?.get('6');
  const foreignIpv6 = ipv6 !== undefined && (foreignOob || !ipv6.equals(ipToBytes(ip)));
  if (!foreignOob && !foreignIpv6) return undefined;
  const cleared = foreignIpv6 ? withQueryGgep(message, query, { 6: false }) : message;
  if (foreignOob) setQueryFlags(cleared, query.flags & ~QueryFlag.oob);
  return cleared;
}
