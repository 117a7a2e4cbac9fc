import { every, type Timer } from '../../base/clock.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import type { Core } from '../../routing/core.js';
import { type Endpoint, familyOf } from '../../wire/address.js';
import { calleeOf, TooSoon } from './call-pacer.js';

const TICK_MS = 1000;
const DIALS_PER_TICK = 4;
const MAX_DIALS_AT_ONCE = 16;
/** There are other hosts to try. Up to a quarter is added by chance, so that the calls do not come in waves. */
const REDIAL_AFTER_MS = 300_000;
const MAX_REMEMBERED_DIALS = 5000;
/** With no link for this long, the host cache is no longer trusted to give one. */
const PATIENCE_MS = 20_000;

export interface FinderParts {
  dial: (host: Endpoint) => Promise<unknown>;
  /** Called while there are too few links and the host cache is used up or stale. */
  bootstrap: () => void;
}

/** Keeps the wanted number of ultrapeer links, from the host cache. Only `--join` starts it. */
export class PeerFinder {
  private readonly dialled: ExpiringMap<true>;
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
    const isStranded = clock.now() - this.aloneSince >= PATIENCE_MS;
    if (isStranded) this.parts.bootstrap();

    const room = Math.min(wanted - ultrapeers.size, MAX_DIALS_AT_ONCE) - this.dialling;
    for (let left = Math.min(room, DIALS_PER_TICK); left > 0; left--) {
      // After a long time offline the best hosts may all be gone, so every other call goes to the latest hearsay.
      const host = (isStranded && this.dials % 2 === 1 && this.candidate(true)) || this.candidate(false);
      if (!host) return this.parts.bootstrap();
      void this.dial(host);
    }
  }

  private candidate(hearsayOnly: boolean): Endpoint | undefined {
    const { discovery, peers, udp, policy, ownAddress } = this.core;
    const linked = new Set(peers.map(({ listenAddress, info }) => calleeOf(listenAddress ?? info.remote)));
    for (const host of discovery.hosts) {
      const key = calleeOf(host);
      if ((hearsayOnly && host.verified) || linked.has(key) || this.dialled.has(key)) continue;
      if (udp.families.includes(familyOf(host.ip)) && !policy.blocks(host.ip) && !ownAddress.is(host)) return host;
    }
    return undefined;
  }

  private async dial(host: Endpoint): Promise<void> {
    const leaveAlone = (ms: number): void =>
      void this.dialled.set(calleeOf(host), true, { ttl: Math.ceil(ms * (1 + this.core.random.fraction() / 4)) });
    leaveAlone(REDIAL_AFTER_MS);
    this.dialling++;
    this.dials++;
    try {
      await this.parts.dial(host);
    } catch (error) {
      if (error instanceof TooSoon) return leaveAlone(error.waitMs);
      // While we have no link at all, the fault may be our own line's.
      if (this.core.ultrapeers.size > 0) this.core.discovery.hosts.markFailed(host);
    } finally {
      this.dialling--;
    }
  }
}
