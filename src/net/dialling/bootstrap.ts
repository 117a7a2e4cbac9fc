import { errorMessage } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { printable } from '../../base/printable.js';
import { sample } from '../../base/random.js';
import type { Core } from '../../routing/core.js';
import { type Endpoint, type HostPort, parseHostPort, scopeOf } from '../../wire/address.js';
import { fetchWebCache, WebCacheRefusal } from './web-cache.js';

/** The public network's host caches, as current clients ship them. */
export const BUILT_IN_SOURCES = [
  // gtk-gnutella's, in `src/core/uhc.c`. The last three are peers, which answer the same ping.
  'useast.gnutella.dyslexicfish.net:3558',
  'uswest.gnutella.dyslexicfish.net:3558',
  'uk.gnutella.dyslexicfish.net:3558',
  'au.gnutella.dyslexicfish.net:3558',
  '1.uhc.gtk-gnutella.nl:19104',
  '2.uhc.gtk-gnutella.nl:4876',
  'useast.gnutella.dyslexicfish.net:15321',
  'uswest.gnutella.dyslexicfish.net:18037',
  'uk.gnutella.dyslexicfish.net:41481',
  // Envy's GWebCaches for all networks, in `Data/DefaultServices.dat` of October 2026.
  'http://midian.jayl.de/g2/bazooka.php',
  'http://bj.ddns.net/beacon/gwc.php',
  'http://gweb3.4octets.co.uk/gwc.php',
];

const GAP_MS = 2000;
const WEB_CACHE_TIMEOUT_MS = 20_000;
/** Volunteers run these caches, so each is asked ever more rarely. */
const FIRST_REST_MS = 30_000;
const LONGEST_REST_MS = 3_600_000;

interface Source {
  name: string;
  restUntil: number;
  restMs: number;
}

/** Asks host caches, one at a time, for ultrapeers to dial. */
export class Bootstrap {
  private readonly sources: Source[];
  private readonly stopping = new AbortController();
  private nextAskAt = 0;

  constructor(
    private readonly core: Core,
    names: readonly string[],
    private readonly resolve: (host: HostPort) => Promise<Endpoint[]>,
    private readonly log: Log,
  ) {
    this.sources = sample(core.random, names, names.length).map((name) => ({
      name,
      restUntil: 0,
      restMs: FIRST_REST_MS,
    }));
  }

  askNext(): void {
    const now = this.core.clock.now();
    const source = this.sources.find(({ restUntil }) => restUntil <= now);
    if (!source || now < this.nextAskAt) return;
    this.nextAskAt = now + GAP_MS;
    source.restUntil = now + source.restMs;
    source.restMs = Math.min(LONGEST_REST_MS, 2 * source.restMs);
    this.log.info({ source: source.name }, 'asking a host cache');
    this.ask(source.name).catch((error: unknown) => {
      if (error instanceof WebCacheRefusal)
        source.restUntil = Math.max(source.restUntil, this.core.clock.now() + error.retryAfterMs);
      const reason = printable(errorMessage((error instanceof Error && error.cause) || error));
      if (!this.stopping.signal.aborted) this.log.warn({ source: source.name, reason }, 'a host cache gave no answer');
    });
  }

  stop(): void {
    this.stopping.abort();
  }

  private async ask(name: string): Promise<void> {
    const { discovery, policy } = this.core;
    const url = /^https?:\/\//i.test(name) ? new URL(name) : undefined;
    const address = (await this.resolve(parseHostPort(url?.host ?? name, url ? 80 : 6346)!))[0]!;
    if (policy.blocks(address.ip)) throw new Error('its address is blocked');
    if (url) discovery.hear(await this.fetch(url), scopeOf(address.ip) !== 'public');
    else discovery.askForHosts(address);
  }

  private async fetch(url: URL): Promise<Endpoint[]> {
    // Node 20 may collect an `AbortSignal.timeout` that only `AbortSignal.any` refers to, and then it never fires.
    const deadline = new AbortController();
    const timer = this.core.clock.after(WEB_CACHE_TIMEOUT_MS, () => deadline.abort(new Error('no answer in time')));
    return fetchWebCache(url, AbortSignal.any([this.stopping.signal, deadline.signal])).finally(() => timer.cancel());
  }
}
