import { requirePackage } from '../base/require-package.js';

const { distance } = requirePackage('fastest-levenshtein') as typeof import('fastest-levenshtein');

const bare = (word: string): string => word.toLowerCase().replace(/[-_]/g, '');
const letters = (word: string): string => [...word].sort().join('');

/** Edits from what was typed. Jumbled letters count as one, and so does a name that is cut short. */
function remoteness(typed: string, candidate: string): number {
  const [a, b] = [bare(typed), bare(candidate)];
  if (a === b) return 0;
  if (letters(a) === letters(b)) return 0.5;
  const isPart = a.length >= 3 && (b.startsWith(a) || b.endsWith(a));
  return isPart ? 1 + (b.length - a.length) / 100 : distance(a, b);
}

/** The candidate most like `typed`, however unlike it is. */
export function nearest(typed: string, candidates: readonly string[]): string {
  return candidates.reduce((best, other) => (remoteness(typed, other) < remoteness(typed, best) ? other : best));
}

/** The candidate that `typed` is probably a slip for. */
export function likelyMeant(typed: string, candidates: readonly string[]): string | undefined {
  const best = nearest(typed, candidates);
  return remoteness(typed, best) <= Math.max(1.5, typed.length / 3) ? best : undefined;
}
