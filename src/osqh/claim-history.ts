import { MAX_OOB_COUNT } from '../wire/vendor.js';

/** gtk-gnutella never claims more than this for itself, so such a claim is no sign that it has had enough. */
const SMALLEST_CAP = 50;
/** What a querier claims whatever larger count is announced: gtk-gnutella for itself and for a leaf, and OSQH. */
const CAPS = [SMALLEST_CAP, 254, MAX_OOB_COUNT];

/** Whether a claim says that the querier wants no more. */
export function declinesTheRest(count: number, announced: number, strict: boolean): boolean {
  return count < (strict ? MAX_OOB_COUNT : Math.min(announced, SMALLEST_CAP));
}

const holds = (counts: string, count: number): boolean => counts.includes(String.fromCharCode(count));
const adding = (counts: string, count: number): string =>
  holds(counts, count) ? counts : counts + String.fromCharCode(count);

/** A query's rounds so far. A claim does not say which indication it is for, so this has to tell. */
export class ClaimHistory {
  // Sets of announced counts, one character for each: every route that had a hit keeps these, and a Set is large.
  private offered = '';
  private claimed = '';
  /** False for a querier that knows OSQH: it claims 255 whatever is announced, so any less is meant. */
  private echoes = true;

  /** `saved` comes from `save`. */
  constructor(saved?: string) {
    if (!saved) return;
    const claimedAt = 2 + saved.charCodeAt(1);
    this.echoes = saved[0] === 'e';
    this.offered = saved.slice(2, claimedAt);
    this.claimed = saved.slice(claimedAt);
  }

  /** All that it knows, in Latin-1 characters. */
  save(): string {
    return (this.echoes ? 'e' : '-') + String.fromCharCode(this.offered.length) + this.offered + this.claimed;
  }

  onOffer(announced: number): void {
    this.offered = adding(this.offered, announced);
  }

  onClaim(count: number, announced: number): void {
    this.claimed = adding(this.claimed, announced);
    this.echoes &&= count < MAX_OOB_COUNT || count === announced;
  }

  wasClaimed(announced: number): boolean {
    return holds(this.claimed, announced);
  }

  /** A claim for an earlier round. Acting on it would end the query, or overrun LimeWire's claim. */
  isLate(count: number, announced: number): boolean {
    return this.echoes && count !== announced && holds(this.offered, count) && !CAPS.includes(count);
  }
}
