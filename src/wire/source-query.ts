import type { Clock } from '../base/clock.js';
import type { Random } from '../base/random.js';

/** A download's request for the sources of one file. The downloader asks it, and a leaf's search or the DHT answers. */
export interface SourceQuery {
  /** Base 32. */
  sha1: string;
  name: string | undefined;
  /** The downloader takes no calls, so a firewalled servent is of no use to it. */
  firewalled: boolean;
  clock: Clock;
  random: Random;
  /** Gets a magnet link for each source that is found. */
  onFound: (link: string) => void;
  /** The search lasts until this aborts, at most. */
  signal: AbortSignal;
}
