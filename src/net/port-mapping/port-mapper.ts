import type { Timer } from '../../base/clock.js';
import { errorMessage } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { printable } from '../../base/printable.js';
import type { Core } from '../../routing/core.js';
import { canonicalIp, familyOf, scopeOf } from '../../wire/address.js';
import type { Grant, MappingRequest, Router } from './router.js';

/** Short, so that a node that was killed leaves no port open for long, and a router that restarted soon has it again. */
const LEASE_SECONDS = 1200;
const SHORTEST_RENEWAL_MS = 10_000;
const FIRST_RETRY_MS = 15_000;
const LONGEST_RETRY_MS = 600_000;
/** The node must stop within 5 s, whatever the router does. */
const STOP_LIMIT_MS = 3000;

type Host = Pick<Core, 'clock' | 'ownAddress' | 'reachability'>;

/** Has the router forward the node's port, for as long as the node runs. */
export class PortMapper {
  /** In words, for `status`. */
  state = 'asking the router';

  private held: { router: Router; grant: Grant } | undefined;
  private retryMs = FIRST_RETRY_MS;
  private timer: Timer | undefined;
  private asking: Promise<void> | undefined;
  private stopped = false;

  constructor(
    private readonly host: Host,
    private readonly routers: readonly Router[],
    private readonly log: Log,
  ) {
    const { ip } = host.ownAddress.bound;
    const isBehindRouter = ip === '::' || (familyOf(ip) === 4 && !ip.startsWith('127.'));
    if (isBehindRouter) this.asking = this.ask();
    else this.fail(`a router cannot forward to --host ${ip}`);
  }

  /** Removes the mapping. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.timer?.cancel();
    const late = new Promise<void>((resolve) => (this.timer = this.host.clock.after(STOP_LIMIT_MS, resolve)));
    await Promise.race([this.remove(), late]);
    this.timer?.cancel();
  }

  private get request(): MappingRequest {
    const { bound, stated } = this.host.ownAddress;
    return {
      localIp: scopeOf(bound.ip) === 'unusable' ? undefined : bound.ip,
      localPort: bound.port,
      outsidePort: this.held?.grant.outsidePort ?? stated?.port ?? bound.port,
      leaseSeconds: LEASE_SECONDS,
    };
  }

  private async ask(): Promise<void> {
    const reasons: string[] = [];
    for (const router of new Set([this.held?.router ?? [], this.routers].flat())) {
      try {
        const grant = await router.map(this.request);
        this.hold(router, grant);
        const halfLeaseMs = Math.min(grant.leaseSeconds, LEASE_SECONDS) * 500;
        return this.askAgainIn(Math.max(SHORTEST_RENEWAL_MS, halfLeaseMs));
      } catch (error) {
        if (this.stopped) return;
        reasons.push(`${router.name}: ${printable(errorMessage(error).slice(0, 200))}`);
      }
    }
    // What was granted before is kept, since its lease may outlast this failure.
    this.fail(reasons.join('; '));
    this.askAgainIn(this.retryMs);
    this.retryMs = Math.min(LONGEST_RETRY_MS, 2 * this.retryMs);
  }

  private askAgainIn(ms: number): void {
    if (!this.stopped) this.timer = this.host.clock.after(ms, () => void (this.asking = this.ask()));
  }

  private hold(router: Router, grant: Grant): void {
    this.held = { router, grant };
    this.retryMs = FIRST_RETRY_MS;
    this.host.ownAddress.mappedPort = grant.outsidePort;
    const ip = canonicalIp(grant.outsideIp);
    const outside = `${ip ?? 'unknown'}:${grant.outsidePort}`;
    const state = `${outside}, by ${router.name}`;
    if (state === this.state) return;
    this.state = state;
    this.log.info({ outside, by: router.name }, 'the router forwards the port');
    if (ip && scopeOf(ip) !== 'public') {
      this.log.warn({ outside }, 'the router is itself behind a NAT; forward the port there too, or ask your provider');
    }
    this.host.reachability.retestSoon();
  }

  private fail(reason: string): void {
    const state = `failed (${reason})`;
    if (state !== this.state) {
      this.log.warn({ reason }, 'cannot map the port; turn on UPnP or NAT-PMP in the router, or forward it by hand');
    }
    this.state = state;
  }

  private async remove(): Promise<void> {
    await this.asking;
    if (!this.held) return;
    try {
      await this.held.router.unmap(this.request);
      this.log.info({}, 'removed the port mapping');
    } catch (error) {
      this.log.warn({ reason: printable(errorMessage(error).slice(0, 200)) }, 'cannot remove the port mapping');
    }
  }
}
