// Which searches are made, and where their hits are. The savings and the backbone benchmarks share this mix.
import type { Random } from '../../src/base/random.js';
import { between, pickWeighted } from '../replay/content.js';

/** Of 87 hits captured on the live network in 2022, those that crossed 0, 1 and 2 links between ultrapeers. */
export const CAPTURED_DISTANCES = [37, 13, 37];
/** The best case: every hit is as far away as a search with a TTL of 3 reaches. */
export const FAR_DISTANCES = [0, 0, 0, 1];

/** A popular search has as many hits as that capture. The rest of these figures is assumed. */
export const SEARCH_KINDS = {
  rare: { hits: [1, 5], withinMs: 2000 },
  popular: { hits: [87, 87], withinMs: 10_000 },
} as const;

export type SearchKind = keyof typeof SEARCH_KINDS;

export interface PlannedHit {
  /** Links between the searcher's ultrapeer and the responder's. */
  distance: number;
  /** From the query's arrival at the responder. */
  afterMs: number;
}

/** `distances` has a weight for each distance, from 0. */
export function planHits(random: Random, kind: SearchKind, distances: readonly number[]): PlannedHit[] {
  const { hits, withinMs } = SEARCH_KINDS[kind];
  return Array.from({ length: between(random, hits[0], hits[1]) }, () => ({
    distance: pickWeighted(random, [...distances.keys()], (distance) => distances[distance]),
    afterMs: between(random, 0, withinMs),
  }));
}
