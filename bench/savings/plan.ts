// The seeded traffic, which is the same with and without OSQH.
import { sample, seededRandom } from '../../src/base/random.js';
import { between, vocabulary } from '../replay/content.js';
import { CAPTURED_DISTANCES, FAR_DISTANCES, planHits, type PlannedHit, type SearchKind } from './searches.js';

/** The searcher's ultrapeer, and then a line of relays. */
export const ULTRAPEERS = FAR_DISTANCES.length;
export const RESPONDERS_EACH = 50;
export const SEARCHES_START_WITHIN_MS = 15_000;

export const ROUNDS: { name: string; searches: Record<SearchKind, number>; distances: number[] }[] = [
  { name: 'Everyday mix', searches: { rare: 57, popular: 3 }, distances: CAPTURED_DISTANCES },
  { name: 'Rare searches', searches: { rare: 60, popular: 0 }, distances: CAPTURED_DISTANCES },
  { name: 'Popular searches', searches: { rare: 0, popular: 5 }, distances: CAPTURED_DISTANCES },
  { name: 'Best case', searches: { rare: 60, popular: 0 }, distances: FAR_DISTANCES },
];

export interface PlannedSearch {
  text: string;
  atMs: number;
  /** `responder` counts the leaves of the ultrapeer at that distance. */
  hits: (PlannedHit & { responder: number })[];
}

/** The searches of each round. */
export function planRounds(): PlannedSearch[][] {
  const random = seededRandom(1);
  const words = vocabulary(random, 1000);
  const plan = (kind: SearchKind, distances: number[]): PlannedSearch => {
    const responders = sample(random, Array(RESPONDERS_EACH).keys(), RESPONDERS_EACH);
    const used = distances.map(() => 0);
    return {
      text: words.splice(0, 2).join(' '),
      atMs: between(random, 0, SEARCHES_START_WITHIN_MS),
      hits: planHits(random, kind, distances).map((hit) => ({
        ...hit,
        responder: responders[used[hit.distance]++ % RESPONDERS_EACH],
      })),
    };
  };
  return ROUNDS.map(({ searches, distances }) =>
    (['rare', 'popular'] as const).flatMap((kind) =>
      Array.from({ length: searches[kind] }, () => plan(kind, distances)),
    ),
  );
}
