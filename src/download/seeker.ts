import type { Clock } from '../base/clock.js';
import { errorMessage } from '../base/errors.js';
import type { SourceQuery } from '../wire/source-query.js';
import { interruptible, sleep } from './waiting.js';

export const SEARCH_MS = 30_000;
/** gtk-gnutella bans a host that dials it three times in a minute. */
const TWO_SEARCHES_MS = 65_000;
/** Hits that keep naming sources which give nothing must not keep a download alive for ever. */
export const MAX_FRUITLESS_SEARCHES = 3;
const MAX_HITS = 200;

/**
 * Searches the network until `signal` aborts, and rejects if it cannot. It may resolve to advice on how a search would
 * reach further. The command hands this in.
 */
export type SearchFor = (query: SourceQuery) => Promise<string | undefined>;

/** Decides when a download that has run out of sources searches for more, and when that is no longer worth it. */
export class Seeker {
  /** For the user, while a search is under way or due. */
  status: string | undefined;
  /** Why the last search could not be made, or was cut short. */
  failure: string | undefined;
  advice: string | undefined;
  private readonly startedAt: number[] = [];
  private lastFound = 0;
  private fruitless = 0;
  private bytesAtLastSearch = 0;

  /** `search` calls its first argument with each link, and `take` gets each link once in a search. */
  constructor(
    private readonly clock: Clock,
    private readonly search: (onFound: (link: string) => void, signal: AbortSignal) => ReturnType<SearchFor>,
    private readonly take: (link: string) => void,
  ) {}

  get hasSearched(): boolean {
    return this.startedAt.length > 0;
  }

  /** Undefined if it has given up. `bytes` is what the sources have given so far. */
  seek(bytes: number, stop: AbortSignal): Promise<void> | undefined {
    if (bytes !== this.bytesAtLastSearch) this.fruitless = 0;
    else if (this.hasSearched && (this.lastFound === 0 || this.fruitless >= MAX_FRUITLESS_SEARCHES)) return undefined;
    this.fruitless++;
    this.bytesAtLastSearch = bytes;
    return this.searchOnce(stop).finally(() => (this.status = undefined));
  }

  private async searchOnce(stop: AbortSignal): Promise<void> {
    const { clock, startedAt } = this;
    const waitMs = (startedAt.at(-2) ?? -Infinity) + TWO_SEARCHES_MS - clock.now();
    this.status = 'waiting to search again';
    if (waitMs > 0) await sleep(clock, waitMs, stop);
    if (stop.aborted) return;
    this.status = this.hasSearched ? 'searching again for sources' : 'searching for sources';
    startedAt.splice(0, startedAt.push(clock.now()) - 2);
    const links = new Set<string>();
    const onFound = (link: string): void => {
      if (links.size >= MAX_HITS || links.has(link)) return;
      links.add(link);
      this.take(link);
    };
    const over = new AbortController();
    const end = (): void => over.abort();
    const timer = clock.after(SEARCH_MS, end);
    this.failure = undefined;
    try {
      this.advice = await interruptible(stop, end, () => this.search(onFound, over.signal));
    } catch (error) {
      this.failure = errorMessage(error);
    }
    timer.cancel();
    this.lastFound = links.size;
  }
}
