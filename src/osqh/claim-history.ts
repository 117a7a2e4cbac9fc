import { MAX_OOB_COUNT } from '../wire/vendor.js';

/** gtk-gnutella never claims more than this for itself, so such a claim is no sign that it has had enough. */
const SMALLEST_CAP = 50;
/** What a querier claims whatever larger count is announced: gtk-gnutella for itself and for a leaf, and OSQH. */
const CAPS = [SMALLEST_CAP, 254, MAX_OOB_COUNT];

/** Whether a claim says that the querier wants no more. */
export function declinesTheRest(count: number, announced: number, strict: boolean): boolean {
  return count < (strict ? MAX_OOB_COUNT : Math.min(announced, SMALLEST_CAP));
}

/** A query's rounds so far. A claim does not say which indication it is for, so this has to tell. */
export class ClaimHistory {
  /** For each count that was announced, whether it was ever claimed. */
  private readonly announced = new Map<number, boolean>();
  /** False for a querier that knows OSQH: it claims 255 whatever is announced, so any less is meant. */
  private echoes = true;

  onOffer(announced: number): void {
    this.announced.set(announced, this.wasClaimed(announced));
  }

  onClaim(count: number, announced: number): void {
    this.announced.set(announced, true);
    this.echoes &&= count < MAX_OOB_COUNT || count === announced;
  }

  wasClaimed(announced: number): boolean {
    return this.announced.get(announced) ?? false;
  }

  /** A claim for an earlier round. Acting on it would end the query, or overrun LimeWire's claim. */
  isLate(count: number, announced: number): boolean {
    return this.echoes && count !== announced && this.announced.has(count) && !CAPS.includes(count);
  }
}
