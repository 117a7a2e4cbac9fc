import { createHash } from 'node:crypto';
import { createHistogram } from 'node:perf_hooks';
import type { Clock } from '../../base/clock.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { emptyTally } from '../../base/tally.js';
import { addTo, emptyVolumes } from '../../base/volume.js';
import { identityOf } from '../../wire/hit.js';
import { unlessMalformed } from '../../wire/malformed.js';
import { guidKey } from '../../wire/message.js';
import { muidWithoutAddress } from '../../wire/query.js';

export const WAYS = ['tcp', 'udp', 'semiReliableUdp'] as const;
export type Way = (typeof WAYS)[number];

export const MAX_SEARCHES = 200_000;
export const MAX_HITS = 200_000;
const MEMORY_MS = 600_000;
/** How long a hit waits for the target to pass its query on. A target may rightly pass it to nobody. */
const HOLD_MS = 2000;

export interface Search {
  /** The MUID that it was played under, as a key. */
  readonly key: string;
  /** The one that the target passed it on under, which is another if the target is its OOB proxy. */
  forwardedKey: string | undefined;
  readonly playedAt: number;
  readonly asker: { readonly hasLeft: boolean };
  /** Sends the hits that wait. */
  held: (() => void)[] | undefined;
}

const stemOf = (message: Buffer): string => guidKey(muidWithoutAddress(message));

function fingerprintOf(hit: Buffer): string | undefined {
  const identity = unlessMalformed(() => identityOf(hit));
  return identity && createHash('sha1').update(muidWithoutAddress(hit)).update(identity).digest('binary');
}

/** Matches the captured hits to the queries played, and the target's deliveries to those hits. */
export class Searches {
  readonly hits = emptyTally([
    'expected',
    'withoutQuerier', // its query was not played, or the link that brought that has ended in the capture
    'repeated', // the capture holds it more than once
    'duplicates', // the target delivered it more than once
    'unexpected', // it came, but was not expected: the target's own, for one
  ]);
  readonly delivered = emptyVolumes(WAYS);
  /** In microseconds, plus one: a histogram holds no zeros. */
  readonly delays = { all: createHistogram(), ...mapWays(() => createHistogram()) };
  /** Hits that wait for the target to pass their query on. */
  heldHits = 0;
  /** When a hit was last played or delivered. */
  lastHitAt = -Infinity;

  /** By the MUID in the capture. */
  private readonly byCapturedKey: ExpiringMap<Search>;
  private readonly byKey: ExpiringMap<Search>;
  /** Leaves' searches by the MUID without its address, which an OOB proxy replaces: the captured node or the target. */
  private readonly ofLeaves: ExpiringMap<Search>;
  private readonly played: ExpiringMap<{ at: number; isDelivered: boolean }>;

  constructor(private readonly clock: Clock) {
    this.byCapturedKey = expiringMap(clock, MAX_SEARCHES, MEMORY_MS);
    this.byKey = expiringMap(clock, MAX_SEARCHES, MEMORY_MS);
    this.ofLeaves = expiringMap(clock, MAX_SEARCHES, MEMORY_MS);
    this.played = expiringMap(clock, MAX_HITS, MEMORY_MS);
  }

  get undelivered(): number {
    return WAYS.reduce((left, way) => left - this.delivered[way].messages, this.hits.expected);
  }

  /** The search that a captured message belongs to. */
  find(captured: Buffer): Search | undefined {
    return this.byCapturedKey.get(guidKey(captured)) ?? this.ofLeaves.get(stemOf(captured));
  }

  onQueryPlayed(captured: Buffer, played: Buffer, asker: Search['asker'], isLeaf: boolean): void {
    const key = guidKey(played);
    const search = { key, forwardedKey: undefined, playedAt: this.clock.now(), asker, held: undefined };
    this.byCapturedKey.set(guidKey(captured), search);
    this.byKey.set(key, search);
    if (isLeaf) this.ofLeaves.set(stemOf(played), search);
  }

  onQueryForwarded(query: Buffer): void {
    const key = guidKey(query);
    const search = this.byKey.get(key) ?? this.ofLeaves.get(stemOf(query));
    if (!search) return;
    // A proxy sends the query to its own leaves under the old MUID, and takes hits under both.
    if (key !== search.key || search.forwardedKey === undefined) search.forwardedKey = key;
    this.release(search);
  }

  /** On another link, or at a higher speed, a hit could overtake its query and be lost through no fault of the target. */
  afterQuery(search: Search | undefined, sendHit: () => void): void {
    const waitMs = search && search.forwardedKey === undefined ? search.playedAt + HOLD_MS - this.clock.now() : 0;
    if (!search || (waitMs <= 0 && !search.held)) return sendHit();
    if (!search.held) this.clock.after(waitMs, () => this.release(search));
    (search.held ??= []).push(sendHit);
    this.heldHits++;
  }

  onHitPlayed(hit: Buffer, hasQuerier: boolean): void {
    const at = (this.lastHitAt = this.clock.now());
    const fingerprint = hasQuerier && fingerprintOf(hit);
    if (!fingerprint) this.hits.withoutQuerier++;
    else if (this.played.has(fingerprint)) this.hits.repeated++;
    else {
      this.hits.expected++;
      this.played.set(fingerprint, { at, isDelivered: false });
    }
  }

  onHitDelivered(hit: Buffer, way: Way): void {
    const now = (this.lastHitAt = this.clock.now());
    const played = this.played.get(fingerprintOf(hit) ?? '');
    if (!played) this.hits.unexpected++;
    else if (played.isDelivered) this.hits.duplicates++;
    else {
      played.isDelivered = true;
      addTo(this.delivered[way], hit);
      for (const delays of [this.delays.all, this.delays[way]]) delays.record(Math.round((now - played.at) * 1000) + 1);
    }
  }

  private release(search: Search): void {
    const { held = [] } = search;
    search.held = undefined;
    this.heldHits -= held.length;
    for (const sendHit of held) sendHit();
  }
}

export function mapWays<T>(valueFor: (way: Way) => T): Record<Way, T> {
  return Object.fromEntries(WAYS.map((way) => [way, valueFor(way)])) as Record<Way, T>;
}
