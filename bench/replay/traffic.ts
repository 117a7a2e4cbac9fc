// The messages on the links of an ultrapeer that does not run OSQH.
import { type Random, randomBelow, sample } from '../../src/base/random.js';
import type { Endpoint } from '../../src/wire/address.js';
import { hopsOf, markGuid, setTtlAndHops, ttlOf } from '../../src/wire/message.js';
import { encodePong } from '../../src/wire/ping-pong.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../src/wire/query.js';
import { between, HitMaker, pick, pickWeighted, type Responder, vocabulary } from './content.js';

/** As gtk-gnutella asks. */
const OOB_FLAGS = QueryFlag.oob | QueryFlag.semiReliableUdp;

export const NODE: Endpoint = { ip: '203.0.113.2', port: 6346 };

/** From the OSQH proposal. */
export const PROFILE = { ultrapeers: 40, leaves: 200, shares: { pong: 0.0486, query: 0.4434, queryHit: 0.5079 } };

/** The proposal is silent on these. */
export const ASSUMED = {
  oobShare: 0.7,
  /** Of the searches, those that the node's own leaves start. The node proxies them. */
  leafShare: 0.02,
  duplicateShare: 0.25,
  ttlShares: [
    { ttl: 1, share: 0.85 },
    { ttl: 2, share: 0.12 },
    { ttl: 3, share: 0.03 },
  ],
  /** On its last hop a query passes this share of the ultrapeers' QRP tables. */
  lastHopShare: 0.25,
  maxLeavesMatched: 6,
  /** Of the searches, those that get any hits. */
  answeredShare: 0.1,
};

const SEARCHES_OPEN = 100;
const QUERY_LIFE = 4;

export type Kind = keyof typeof PROFILE.shares;

export interface Neighbour extends Responder {
  isLeaf: boolean;
  toNode(message: Buffer): void;
  fromNode(message: Buffer): void;
}

interface Search {
  origin: Neighbour;
  text: string;
  /** As it came in, and as it went on. They differ if the node proxied it. */
  muid: Buffer;
  muidSent: Buffer;
  hopsToOrigin: number;
  reached: Neighbour[];
}

/** Each step adds whichever kind of message is furthest below its share of the bytes. */
export class Traffic {
  readonly bytes: Record<Kind, number> = { pong: 0, query: 0, queryHit: 0 };
  readonly messages: Record<Kind, number> = { pong: 0, query: 0, queryHit: 0 };
  private readonly ultrapeers: Neighbour[];
  private readonly leaves: Neighbour[];
  private readonly words: string[];
  private readonly hits: HitMaker;
  /** The searches that are getting hits. */
  private open: Search[] = [];
  private readonly started: Search[] = [];
  private readonly duplicates: [Neighbour, Buffer][] = [];

  constructor(
    private readonly random: Random,
    private readonly neighbours: readonly Neighbour[],
  ) {
    this.ultrapeers = neighbours.filter(({ isLeaf }) => !isLeaf);
    this.leaves = neighbours.filter(({ isLeaf }) => isLeaf);
    this.words = vocabulary(random, 20_000);
    this.hits = new HitMaker(random, this.words);
  }

  get totalBytes(): number {
    return this.bytes.pong + this.bytes.query + this.bytes.queryHit;
  }

  /** Adds this many bytes. The links write a batch in any order, so a query is echoed or answered only in later ones. */
  addBatch(bytes: number): void {
    const target = this.totalBytes + bytes;
    this.open = [...this.open, ...this.started.splice(0)].slice(-SEARCHES_OPEN);
    for (const [peer, query] of this.duplicates.splice(0)) peer.toNode(this.counted('query', query));
    while (this.totalBytes < target) this.step();
  }

  private step(): void {
    const filled = (kind: Kind): number => this.bytes[kind] / PROFILE.shares[kind];
    if (filled('pong') < Math.min(filled('query'), filled('queryHit'))) this.pong();
    else if (filled('queryHit') < filled('query') && this.open.length > 0) this.hit();
    else if (this.chance(ASSUMED.leafShare)) this.leafSearch();
    else this.relayedSearch();
  }

  private pong(): void {
    const pong = encodePong({ muid: this.newMuid(), hops: 1 }, { host: this.stranger(), ultrapeer: true });
    if (this.chance(0.2)) pick(this.random, this.ultrapeers).toNode(this.counted('pong', pong));
    else pick(this.random, this.neighbours).fromNode(this.counted('pong', pong));
  }

  private relayedSearch(): void {
    const { random } = this;
    const origin = pick(random, this.ultrapeers);
    const { ttl } = pickWeighted(random, ASSUMED.ttlShares, ({ share }) => share);
    const hops = between(random, 1, QUERY_LIFE - ttl);
    const isOob = this.chance(ASSUMED.oobShare);
    const muid = isOob ? markOobMuid(this.newMuid(), this.stranger()) : this.newMuid();
    const text = this.text();
    const query = encodeQuery({ muid, ttl, hops }, { text, flags: isOob ? OOB_FLAGS : 0, ggep: { SO: isOob } });
    origin.toNode(this.counted('query', query));
    const others = this.ultrapeers.filter((peer) => peer !== origin);
    const reached = [
      ...(ttl === 1 ? [] : others.filter(() => ttl > 2 || this.chance(ASSUMED.lastHopShare))),
      ...Array.from({ length: between(random, 0, ASSUMED.maxLeavesMatched) }, () => pick(random, this.leaves)),
    ];
    this.forward(query, { origin, text, muid, muidSent: muid, hopsToOrigin: hops + 1, reached });
    if (this.chance(ASSUMED.duplicateShare)) this.duplicates.push([pick(random, others), query]);
  }

  private leafSearch(): void {
    const origin = pick(this.random, this.leaves);
    const [muid, text] = [this.newMuid(), this.text()];
    origin.toNode(this.counted('query', encodeQuery({ muid, ttl: QUERY_LIFE }, { text })));
    const muidSent = markOobMuid(this.newMuid(), NODE);
    const proxied = encodeQuery({ muid: muidSent, ttl: 3 }, { text, flags: OOB_FLAGS, ggep: { SO: true } });
    const reached = sample(this.random, this.ultrapeers, between(this.random, 3, 20));
    this.forward(proxied, { origin, text, muid, muidSent, hopsToOrigin: 1, reached });
  }

  private forward(query: Buffer, search: Search): void {
    const forwarded = relayed(query);
    for (const peer of search.reached) peer.fromNode(this.counted('query', forwarded));
    if (search.reached.length > 0 && this.chance(ASSUMED.answeredShare)) this.started.push(search);
  }

  private hit(): void {
    const { random } = this;
    const { origin, text, muid, muidSent, hopsToOrigin, reached } = pick(random, this.open);
    const from = pick(random, reached);
    const responder = from.isLeaf ? from : { address: this.stranger(), guid: this.newMuid() };
    // Just enough TTL to get home.
    const header = { muid: muidSent, ttl: hopsToOrigin + 1, hops: from.isLeaf ? 0 : 1 };
    const hit = this.hits.make(random, header, text, responder);
    from.toNode(this.counted('queryHit', hit));
    const onward = relayed(hit);
    muid.copy(onward);
    origin.fromNode(this.counted('queryHit', onward));
  }

  private counted(kind: Kind, message: Buffer): Buffer {
    this.bytes[kind] += message.length;
    this.messages[kind]++;
    return message;
  }

  private chance(share: number): boolean {
    return this.random.fraction() < share;
  }

  private newMuid(): Buffer {
    return markGuid(this.random.bytes(16));
  }

  private text(): string {
    return Array.from({ length: between(this.random, 2, 4) }, () => pick(this.random, this.words)).join(' ');
  }

  /** From 198.18.0.0/15, which is set aside for benchmarks. */
  private stranger(): Endpoint {
    const host = randomBelow(this.random, 1 << 17);
    return { ip: `198.${18 + (host >> 16)}.${(host >> 8) & 0xff}.${host & 0xff}`, port: 6346 };
  }
}

function relayed(message: Buffer): Buffer {
  const copy = Buffer.from(message);
  setTtlAndHops(copy, Math.max(1, ttlOf(message) - 1), hopsOf(message) + 1);
  return copy;
}
