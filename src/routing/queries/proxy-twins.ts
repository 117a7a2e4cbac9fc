import type { Clock } from '../../base/clock.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { guidKey, MUID_LENGTH, muidOf } from '../../wire/message.js';
import { OOB_PORT_AT } from '../../wire/query.js';
import type { HitDropReason } from '../hits/hit-stats.js';
import type { QueryHashes } from '../qrp/query-hashes.js';

/** The latest OOB searches that a twin is recognised for. Each takes 8 bytes. */
export const MAX_SEARCHES_COMPARED = 65_536;
/** The searches of one bucket. The oldest makes way. */
const WAYS = 4;
const IPV4_LENGTH = 4;

/** A leaf has about three ultrapeers. */
export const MAX_TWINS = 8;
export const MAX_ROUTES_WITH_TWINS = 30_000;
/** As long as a dynamic query runs. */
const TWIN_LIFETIME_MS = 300_000;

/** The querier's way is shut, which says nothing of another proxy of the same search. */
export const DEAD_ENDS: readonly HitDropReason[] = ['linkClosed', 'unclaimed', 'declined', 'queryDone'];

const NONE: readonly string[] = [];

/**
 * Recognises one search that several OOB proxies have sent out. Each writes its own address into the leaf's MUID, so
 * these twins differ in nothing else.
 */
export class ProxyTwins {
  /** Two numbers for each search: the IPv4 address in its MUID, then 16 bits of its fingerprint above the port. */
  private readonly searches: Int32Array;
  private readonly bucketMask: number;
  /** From each twin's route key to the keys of them all, the first to arrive first. */
  private readonly families: ExpiringMap<string[]>;
  private readonly muid = Buffer.alloc(MUID_LENGTH);

  constructor(clock: Clock, maxRoutes: number) {
    const buckets = 2 ** Math.ceil(Math.log2(Math.min(maxRoutes, MAX_SEARCHES_COMPARED) / WAYS));
    this.searches = new Int32Array(buckets * WAYS * 2);
    this.bucketMask = buckets - 1;
    this.families = expiringMap(clock, MAX_ROUTES_WITH_TWINS, TWIN_LIFETIME_MS);
  }

  /** The route key of the twin that came before this query, if one probably did. The route table has the last word. */
  earlierKey(query: Buffer, hashes: QueryHashes): string | undefined {
    const { searches, muid } = this;
    const print = fingerprint(query, hashes);
    const bucket = this.bucketOf(print);
    for (let at = bucket; at < bucket + 2 * WAYS; at += 2) {
      if (searches[at + 1]! >>> 16 !== print >>> 16) continue;
      muid.set(muidOf(query));
      muid.writeInt32LE(searches[at]!);
      muid.writeUInt16LE(searches[at + 1]! & 0xffff, OOB_PORT_AT);
      return guidKey(muid);
    }
    return undefined;
  }

  /** Makes this query the one that later twins are traced to. */
  remember(query: Buffer, hashes: QueryHashes): void {
    const { searches } = this;
    const print = fingerprint(query, hashes);
    const bucket = this.bucketOf(print);
    for (let at = bucket + 2 * WAYS - 1; at > bucket + 1; at--) searches[at] = searches[at - 2]!;
    searches[bucket] = query.readInt32LE(0);
    searches[bucket + 1] = (print & 0xffff_0000) | query.readUInt16LE(OOB_PORT_AT);
  }

  /** False if the search has too many twins already. */
  join(firstKey: string, key: string): boolean {
    const family = this.families.get(firstKey) ?? [firstKey];
    if (family.length === MAX_TWINS) return false;
    family.push(key);
    this.families.set(firstKey, family).set(key, family);
    return true;
  }

  /** The route keys of a search, this one included, or none if it has no twin. */
  familyOf(key: string): readonly string[] {
    return this.families.get(key) ?? NONE;
  }

  private bucketOf(print: number): number {
    return (print & this.bucketMask) * WAYS * 2;
  }
}

/** Of what a proxy leaves alone: the rest of the MUID, and what is searched for. */
function fingerprint(query: Buffer, { words, urns }: QueryHashes): number {
  let print = mix(0, query.readInt32LE(IPV4_LENGTH));
  print = mix(print, query.readInt32LE(IPV4_LENGTH + 4));
  print = mix(print, (query[OOB_PORT_AT - 1]! << 8) | query[MUID_LENGTH - 1]!);
  for (const hash of words) print = mix(print, hash);
  for (const hash of urns) print = mix(print, hash);
  return print;
}

function mix(print: number, value: number): number {
  const product = Math.imul(print ^ value, 0x9e3779b1);
  return product ^ (product >>> 15);
}
