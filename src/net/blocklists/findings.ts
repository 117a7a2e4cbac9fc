import type { AddressRange } from '../../routing/hosts/address-ranges.js';
import { isBackwards } from './range-syntax.js';

const MAX_WARNINGS = 10;
/** A backwards range may have its ends swapped, or a digit wrong. The second could take in much of the Internet. */
const LARGEST_SWAPPED = 65_536n;

/** What reading one list has found, beside its ranges. Every entry is counted here, so that none is lost in silence. */
export class Findings {
  readonly forms = new Set<string>();
  /** Those that block. */
  entries = 0;
  /** eMule entries whose level lets their range in. */
  allowed = 0;
  /** Comments that hold an entry. A PeerGuardian name that starts with `#` looks just like one. */
  commentedOut = 0;
  readonly warnings: string[] = [];
  warningsLeftOut = 0;

  warn(warning: string): void {
    if (this.warnings.length < MAX_WARNINGS) this.warnings.push(warning);
    else this.warningsLeftOut++;
  }

  /** Counts an entry, and gives what it blocks. `describe` names it for a warning. */
  take(range: AddressRange, describe: () => string): AddressRange[] {
    this.entries++;
    if (!isBackwards(range)) return [range];
    const { first: high, last: low } = range;
    const isSmall = high - low < LARGEST_SWAPPED;
    const outcome = isSmall ? 'read with its ends swapped' : 'only its two ends are blocked, since it is so large';
    this.warn(`${describe()} is a backwards range; ${outcome}`);
    return isSmall ? [{ first: low, last: high }] : [low, high].map((end) => ({ first: end, last: end }));
  }
}
