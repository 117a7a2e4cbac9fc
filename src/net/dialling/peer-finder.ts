import { every, type Timer } from '../../base/clock.js';
import { errorCodes } from '../../base/errors.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import type { Core } from '../../routing/core.js';
import { type Endpoint, familyOf } from '../../wire/address.js';
import { calleeOf, TooSoon } from './call-pacer.js';
import { isLocalFailure } from './dial.js';

const TICK_MS = 1000;
const DIALS_PER_TICK = 4;
const MAX_DIALS_AT_ONCE = 16;
/** There are other hosts to try. Up to a quarter is added by chance, so that the calls do not come in waves. */
const REDIAL_AFTER_MS = 300_000;
const MAX_REMEMBERED_DIALS = 5000;
/** With no link for this long, the host cache is no longer trusted to give one. */
const PATIENCE_MS = 20_000;
/** The waits after a call that reached nobody: one that never left this machine, and one that met silence. */
const RETRY_AFTER_MS = { offline: 1000, silent: 20_000 };
const MAX_UNREACHED = 32;

export interface FinderParts {
  dial: (host: Endpoint) => Promise<unknown>;
  /** Called while there are too few links and the host cache is used up or stale. */
  bootstrap: () => void;
  /** Called while there is a link. */
  onLinked?: () => void;
}

/** Keeps the wanted number of ultrapeer links, from the host cache. Only `--join` starts it. */
export class PeerFinder {
  /** Hosts to leave alone. One whose call never left this machine waits only until the others have had their turn. */
  private readonly dialled: ExpiringMap<'called' | 'neverLeft'>;
  /** The best hosts whose last call may have failed by the fault of our own line, in the order of their next try. */
  private readonly unreached = new Map<string, { host: Endpoint; retryAt: number }>();
  private readonly ticker: Timer;
  private dialling = 0;
  private dials = 0;
  private aloneSince: number;

  constructor(
    private readonly core: Core,
    private readonly parts: FinderParts,
  ) {
    this.dialled = expiringMap(core.clock, MAX_REMEMBERED_DIALS, REDIAL_AFTER_MS);
    this.aloneSince = core.clock.now();
    this.ticker = every(core.clock, TICK_MS, () => this.tick());
    this.tick();
  }

  stop(): void {
    this.ticker.cancel();
  }

  private tick(): void {
    const { settings, ultrapeers, clock } = this.core;
    const wanted = Math.min(settings.wantUltrapeers, settings.maxUltrapeers);
    if (ultrapeers.size > 0 || wanted === 0) this.aloneSince = clock.now();
    if (ultrapeers.size > 0) this.parts.onLinked?.();
    const isStranded = clock.now() - this.aloneSince >= PATIENCE_MS;
    if (isStranded) this.parts.bootstrap();

    const room = Math.min(wanted - ultrapeers.size, MAX_DIALS_AT_ONCE) - this.dialling;
    for (let left = Math.min(room, DIALS_PER_TICK); left > 0; left--) {
      // After a long time offline the best hosts may all be gone, so every other call goes to the latest hearsay.
      const hearsay = isStranded && this.dials % 2 === 1 ? this.candidate(true) : undefined;
      const fresh = hearsay ?? this.candidate(false);
      if (!fresh) this.onHostsUsedUp();
      // Second tries get one call in four, so that hosts which stay out of reach cannot crowd out the others.
      const host = (!fresh || this.dials % 4 === 0 ? this.secondTry() : undefined) ?? fresh;
      if (!host) return;
      void this.dial(host);
    }
  }

  private onHostsUsedUp(): void {
    this.parts.bootstrap();
    for (const [key, outcome] of [...this.dialled]) if (outcome === 'neverLeft') this.dialled.delete(key);
  }

  private candidate(hearsayOnly: boolean): Endpoint | undefined {
    const isWanted = this.wantedHosts();
    for (const host of this.core.discovery.hosts) {
      if (!(hearsayOnly && host.verified) && !this.dialled.has(calleeOf(host)) && isWanted(host)) return host;
    }
    return undefined;
  }

  private secondTry(): Endpoint | undefined {
    const isWanted = this.wantedHosts();
    for (const [key, { host, retryAt }] of this.unreached) {
      if (!isWanted(host)) this.unreached.delete(key);
      else if (retryAt <= this.core.clock.now()) return host;
    }
    return undefined;
  }

  private wantedHosts(): (host: Endpoint) => boolean {
    const { peers, udp, policy, ownAddress } = this.core;
    const linked = new Set(peers.map(({ listenAddress, info }) => calleeOf(listenAddress ?? info.remote)));
    return (host) =>
      !linked.has(calleeOf(host)) &&
      udp.families.includes(familyOf(host.ip)) &&
      !policy.blocks(host.ip) &&
      !ownAddress.is(host);
  }

  private async dial(host: Endpoint): Promise<void> {
    const { clock, random, ultrapeers, discovery } = this.core;
    const key = calleeOf(host);
    const leaveAlone = (ms: number): void =>
      void this.dialled.set(key, 'called', { ttl: Math.ceil(ms * (1 + random.fraction() / 4)) });
    leaveAlone(REDIAL_AFTER_MS);
    // It keeps its place in the list while it is called.
    if (this.unreached.has(key)) this.unreached.set(key, { host, retryAt: Infinity });
    this.dialling++;
    this.dials++;
    let retryMs: number | undefined;
    try {
      await this.parts.dial(host);
    } catch (error) {
      if (error instanceof TooSoon) leaveAlone(error.waitMs);
      else if (isLocalFailure(error)) retryMs = RETRY_AFTER_MS.offline;
      else if (ultrapeers.size > 0) discovery.hosts.markFailed(host);
      // While we have no link at all, the fault may be our own line's.
      else if (metSilence(error)) retryMs = RETRY_AFTER_MS.silent;
    }
    this.dialling--;
    this.unreached.delete(key);
    if (retryMs === undefined) return;
    if (this.unreached.size < MAX_UNREACHED) this.unreached.set(key, { host, retryAt: clock.now() + retryMs });
    else if (retryMs === RETRY_AFTER_MS.offline) this.dialled.set(key, 'neverLeft');
  }
}

function metSilence(error: unknown): boolean {
  return errorCodes(error).some((code) => code === 'ETIMEDOUT' || code === 'EHOSTUNREACH');
}
