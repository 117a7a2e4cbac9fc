import { every, type Timer } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import type { Core } from '../routing/core.js';
import { type Endpoint, familyOf, formatEndpoint } from '../wire/address.js';

const TICK_MS = 1000;
const DIALS_PER_TICK = 4;
const MAX_DIALS_AT_ONCE = 16;
/** Servents ban an address that calls too often. */
const REDIAL_AFTER_MS = 300_000;
const MAX_REMEMBERED_DIALS = 5000;

export interface FinderParts {
  dial: (host: Endpoint) => Promise<unknown>;
  /** Called each second while there are too few links and nobody left to dial. */
  bootstrap: () => void;
}

/** Keeps the wanted number of ultrapeer links, from the host cache. Only `--join` starts it. */
export class PeerFinder {
  private readonly dialled: ExpiringMap<true>;
  private readonly ticker: Timer;
  private dialling = 0;

  constructor(
    private readonly core: Core,
    private readonly parts: FinderParts,
  ) {
    this.dialled = expiringMap(core.clock, MAX_REMEMBERED_DIALS, REDIAL_AFTER_MS);
    this.ticker = every(core.clock, TICK_MS, () => this.tick());
    this.tick();
  }

  stop(): void {
    this.ticker.cancel();
  }

  private tick(): void {
    const { settings, ultrapeers } = this.core;
    const missing = Math.min(settings.wantUltrapeers, settings.maxUltrapeers) - ultrapeers.size - this.dialling;
    const wanted = Math.min(missing, DIALS_PER_TICK, MAX_DIALS_AT_ONCE - this.dialling);
    if (wanted <= 0) return;
    const hosts = this.candidates(wanted);
    if (hosts.length === 0) this.parts.bootstrap();
    for (const host of hosts) void this.dial(host);
  }

  private candidates(wanted: number): Endpoint[] {
    const { discovery, peers, udp, policy, ownAddress } = this.core;
    const linked = new Set(peers.flatMap(({ listenAddress }) => (listenAddress ? formatEndpoint(listenAddress) : [])));
    const found: Endpoint[] = [];
    for (const host of discovery.hosts) {
      const key = formatEndpoint(host);
      if (linked.has(key) || this.dialled.has(key) || !udp.families.includes(familyOf(host.ip))) continue;
      if (!policy.blocks(host.ip) && !ownAddress.is(host) && found.push(host) === wanted) break;
    }
    return found;
  }

  private async dial(host: Endpoint): Promise<void> {
    this.dialled.set(formatEndpoint(host), true);
    this.dialling++;
    try {
      await this.parts.dial(host);
    } catch {
      // While we have no link at all, the fault may be our own line's.
      if (this.core.ultrapeers.size > 0) this.core.discovery.hosts.markFailed(host);
    } finally {
      this.dialling--;
    }
  }
}
