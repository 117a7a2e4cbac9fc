import type { RemoteName } from '../content.js';
import { Unfit } from '../source-errors.js';
import type { Job } from '../source.js';
import type { Layout } from './layouts.js';
import { ServerFault, type Transfer, type Transport, type Wish } from './transport.js';

/** The way to one mirror's copy of the file. */
export interface Access {
  job: Job;
  /** `check` may throw `Missing`, to have another reading of the URL tried. */
  fetch(wish: Wish, check?: (transfer: Transfer) => Promise<void>): Promise<Transfer>;
  /** Drops a transfer that will not be read. */
  close: () => void;
}

/** Finds a file on a mirror. It tries first what worked last, and forgets no other reading of the URL or the names. */
export class Locator {
  private lastSpelling = 0;
  private hasFound = false;

  constructor(private layouts: readonly Layout[]) {}

  /** `check` throws `Unfit` if a reply is not the file. */
  async fetch(
    transport: Transport,
    wish: Wish,
    check: ((transfer: Transfer) => Promise<void> | void) | undefined,
    spellings: readonly (readonly RemoteName[])[] = [wish.names],
  ): Promise<Transfer> {
    let firstFailure: Error | undefined;
    const tried = new Set<string>();
    const order = spellings.map((_, index) => (index + this.lastSpelling) % spellings.length);
    for (const layout of this.layouts) {
      for (const spelling of order) {
        const url = layout(spellings[spelling]!);
        if (tried.has(url.href)) continue;
        tried.add(url.href);
        try {
          const transfer = await transport.fetch(url, wish);
          await check?.(transfer);
          this.layouts = [layout, ...this.layouts.filter((other) => other !== layout)];
          if (spellings.length > 1) this.lastSpelling = spelling;
          this.hasFound = true;
          return transfer;
        } catch (error) {
          if (error instanceof ServerFault && !this.hasFound) {
            this.layouts = [...this.layouts.filter((other) => other !== layout), layout];
          }
          if (!(error instanceof Unfit)) throw error;
          transport.close();
          firstFailure ??= error;
        }
      }
    }
    throw firstFailure ?? new Unfit('is not a valid URL');
  }
}
