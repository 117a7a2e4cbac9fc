import { errorCode, errorMessage, errorReason } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { printable } from '../../base/printable.js';
import { sample } from '../../base/random.js';
import type { Core } from '../../routing/core.js';
import { DEFAULT_PORT, type Endpoint, familyOf, type HostPort, parseHostPort, scopeOf } from '../../wire/address.js';
import { checkRoute } from '../sockets/route.js';
import { dialAddresses, isLocalFailure, unlessAborted } from './dial.js';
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
const UDP_CACHE_TIMEOUT_MS = 5000;
/** Of one UDP cache's addresses. A ping cannot tell which of them is alive. */
const MAX_ADDRESSES_PINGED = 3;
const OFFLINE_REST_MS = 4000;
const PROBLEM = 'bootstrapFailed';
/** Volunteers run these caches, so each is asked ever more rarely. */
const FIRST_REST_MS = 30_000;
const LONGEST_REST_MS = 3_600_000;

interface Source {
  name: string;
  restUntil: number;
  restMs: number;
  wasUnsent?: boolean;
  /** Why it gave nothing the last time. */
  failure?: string | undefined;
}

/** A question that was never sent has bothered nobody, so its wait does not grow. Undefined for any other failure. */
function retryAfterUnsent(error: unknown): number | undefined {
  if (isLocalFailure(error)) return OFFLINE_REST_MS;
  // Some resolvers say of every name that it does not exist, while they are offline.
  return errorCode(error) === 'ENOTFOUND' ? FIRST_REST_MS : undefined;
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
    // It goes to the back, so that one which cannot be reached from here keeps no other from its turn.
    this.sources.push(...this.sources.splice(this.sources.indexOf(source), 1));
    const { restMs } = source;
    this.nextAskAt = now + GAP_MS;
    source.restUntil = now + restMs;
    source.restMs = Math.min(LONGEST_REST_MS, 2 * restMs);
    this.log[source.wasUnsent ? 'debug' : 'info']({ source: source.name }, 'asking a host cache');
    source.wasUnsent = false;
    this.ask(source.name).then(
      () => {
        source.failure = undefined;
        this.core.problems.clear(PROBLEM);
      },
      (error: unknown) => {
        if (this.stopping.signal.aborted) return;
        const failedAt = this.core.clock.now();
        const retryMs = retryAfterUnsent(error);
        if (retryMs) Object.assign(source, { wasUnsent: true, restMs, restUntil: failedAt + retryMs });
        if (error instanceof WebCacheRefusal)
          source.restUntil = Math.max(source.restUntil, failedAt + error.retryAfterMs);
        this.report(source, error);
      },
    );
  }

  /** The node has a link, from which it hears of other hosts. */
  onLinked(): void {
    this.core.problems.clear(PROBLEM);
  }

  stop(): void {
    this.stopping.abort();
    this.core.problems.clear(PROBLEM);
  }

  private report(source: Source, error: unknown): void {
    const failure = printable(errorReason(error));
    if (failure !== source.failure)
      this.log.warn({ source: source.name, reason: printable(errorMessage(error)) }, 'a host cache gave no answer');
    source.failure = failure;
    if (this.core.ultrapeers.size > 0 || !this.sources.every((other) => other.failure)) return;
    this.core.problems.raiseQuietly({
      kind: PROBLEM,
      what: `No host cache answers, so the node cannot join. The last was ${source.name}: ${failure}.`,
      remedy: "Check this machine's network and name server, or name a live host with --bootstrap or --connect.",
    });
  }

  private async ask(name: string): Promise<void> {
    const url = /^https?:\/\//i.test(name) ? new URL(name) : undefined;
    const defaultPort = url ? (url.protocol === 'https:' ? 443 : 80) : DEFAULT_PORT;
    const found = await this.resolve(parseHostPort(url?.host ?? name, defaultPort)!);
    const addresses = found.filter(({ ip }) => !this.core.policy.blocks(ip));
    if (addresses.length === 0) throw new Error('its address is blocked');
    // Node 20 may collect an `AbortSignal.timeout` that only `AbortSignal.any` refers to, and then it never fires.
    const deadline = new AbortController();
    const timer = this.core.clock.after(url ? WEB_CACHE_TIMEOUT_MS : UDP_CACHE_TIMEOUT_MS, () =>
      deadline.abort(new Error('no answer in time')),
    );
    const signal = AbortSignal.any([this.stopping.signal, deadline.signal]);
    await (url ? this.askWebCache(url, addresses, signal) : this.askUdpCache(addresses, signal)).finally(() =>
      timer.cancel(),
    );
  }

  private async askWebCache(url: URL, addresses: Endpoint[], signal: AbortSignal): Promise<void> {
    const { socket, target } = await dialAddresses(addresses, { clock: this.core.clock, signal });
    this.core.discovery.hear(await fetchWebCache(url, socket, signal), scopeOf(target.ip) !== 'public');
  }

  private async askUdpCache(addresses: Endpoint[], signal: AbortSignal): Promise<void> {
    const { discovery, udp } = this.core;
    const usable = addresses.filter(({ ip }) => udp.families.includes(familyOf(ip))).slice(0, MAX_ADDRESSES_PINGED);
    if (usable.length === 0) throw new Error('it has no address of the family that the node listens on');
    const answered = new Promise<void>((resolve) => usable.forEach((to) => discovery.askForHosts(to, resolve)));
    await Promise.any(usable.map(checkRoute)).catch((error: AggregateError) =>
      Promise.reject(error.errors[0] as Error),
    );
    await unlessAborted(answered, signal);
  }
}
