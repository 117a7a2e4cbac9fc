import type { Timer } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import type { Core } from '../routing/core.js';
import { scopeOf } from '../wire/address.js';

/** A LAN's hosts all state the router's one public address, and a laptop may still state the one it had elsewhere. */
const STRANGERS_NEEDED = 3;
const MAX_SUSPECTS = 16;
/** Longer than two tests of reachability, each of which brings the evidence anew. */
export const EVIDENCE_LASTS_MS = 2_100_000;

/** Notices a port forwarder, as a rootless container has, that puts its own private address in place of each caller's. */
export class ForwarderWatch {
  /** By private address, the public addresses that its callers have stated as their own. */
  private readonly suspects: ExpiringMap<Set<string>>;
  private expiry: Timer | undefined;

  constructor(private readonly core: Core) {
    this.suspects = expiringMap(core.clock, MAX_SUSPECTS, EVIDENCE_LASTS_MS);
  }

  /** Only neighbours on public addresses are asked to connect back, unless the node trusts its LAN. */
  onConnectBack(fromIp: string): void {
    const { settings, reachability } = this.core;
    if (scopeOf(fromIp) === 'public' || settings.lan || !reachability.awaitsConnectBack) return;
    reachability.onStrangerGotIn();
    this.notice(fromIp);
  }

  onHandshake(fromIp: string, statedIp: string | undefined): void {
    if (scopeOf(fromIp) === 'public' || statedIp === undefined || scopeOf(statedIp) !== 'public') return;
    const stated = this.suspects.get(fromIp) ?? new Set();
    this.suspects.set(fromIp, stated.add(statedIp));
    if (stated.size < STRANGERS_NEEDED) return;
    this.suspects.delete(fromIp);
    this.notice(fromIp);
  }

  private notice(ip: string): void {
    const { clock, problems, ownAddress } = this.core;
    ownAddress.forwarderIp = ip;
    problems.raise({
      kind: 'callersHidden',
      what:
        `Strangers' calls arrive from ${ip}, so a port forwarder hides their addresses. Bans, blocklists and the limits ` +
        'for each address miss them, and they count as hosts of your own network.',
      remedy:
        'Forward the port in a way that keeps the source address: by a NAT rule and not a proxy, and for a container ' +
        "by the host's network, or by pasta if it is rootless.",
    });
    this.expiry?.cancel();
    this.expiry = clock.after(EVIDENCE_LASTS_MS, () => {
      ownAddress.forwarderIp = undefined;
      problems.clear('callersHidden');
    });
  }
}
