import type { Timer } from '../../base/clock.js';
import { errorReason } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { printable } from '../../base/printable.js';
import type { Core } from '../../routing/core.js';
import { canonicalIp, familyOf, scopeOf } from '../../wire/address.js';
import { isLocalFailure } from '../dialling/dial.js';
import { type Grant, type MappingRequest, PORT_TAKEN, type Router } from './router.js';

/** Short, so that a node that was killed leaves no port open for long, and a router that restarted soon has it again. */
const LEASE_SECONDS = 1200;
const SHORTEST_RENEWAL_MS = 10_000;
const FIRST_RETRY_MS = 15_000;
const LONGEST_RETRY_MS = 600_000;
/** The node must stop within 5 s, whatever the router does. */
const STOP_LIMIT_MS = 3000;
const PROBLEM = 'portNotMapped';
const REMEDIES = {
  offline: "Check this machine's network connection.",
  taken: 'Ask for another outside port with --public-address :PORT, or choose another --port.',
  refused: 'Turn on UPnP or NAT-PMP in the router, or forward the port by hand.',
};

type Host = Pick<Core, 'clock' | 'ownAddress' | 'reachability' | 'problems'>;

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
    else this.fail(`a router cannot forward to --host ${ip}`, 'Choose another --host, or leave out --map-port.');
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
    const { bound, statedPort } = this.host.ownAddress;
    return {
      localIp: scopeOf(bound.ip) === 'unusable' ? undefined : bound.ip,
      localPort: bound.port,
      outsidePort: this.held?.grant.outsidePort ?? statedPort ?? bound.port,
      leaseSeconds: LEASE_SECONDS,
    };
  }

  private async ask(): Promise<void> {
    const reasons: string[] = [];
    let hasLeft = false;
    for (const router of new Set([this.held?.router ?? [], this.routers].flat())) {
      try {
        const grant = await router.map(this.request);
        this.hold(router, grant);
        const halfLeaseMs = Math.min(grant.leaseSeconds, LEASE_SECONDS) * 500;
        return this.askAgainIn(Math.max(SHORTEST_RENEWAL_MS, halfLeaseMs));
      } catch (error) {
        if (this.stopped) return;
        hasLeft ||= !isLocalFailure(error);
        reasons.push(`${router.name}: ${printable(errorReason(error).slice(0, 200))}`);
      }
    }
    // What was granted before is kept, since its lease may outlast this failure.
    const reason = reasons.join('; ');
    this.fail(reason, REMEDIES[!hasLeft ? 'offline' : reason.includes(PORT_TAKEN) ? 'taken' : 'refused']);
    this.askAgainIn(this.retryMs);
    if (hasLeft) this.retryMs = Math.min(LONGEST_RETRY_MS, 2 * this.retryMs);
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
    this.host.problems.clear(PROBLEM);
    if (ip && scopeOf(ip) !== 'public') {
      this.log.warn({ outside }, 'the router is itself behind a NAT; forward the port there too, or ask your provider');
      this.host.problems.raiseQuietly({
        kind: PROBLEM,
        what: `The router forwards the port at ${outside}, but is itself behind a NAT.`,
        remedy: 'Forward the port there too, or ask your provider for a public address.',
      });
    }
    this.host.reachability.retestSoon();
  }

  private fail(reason: string, remedy: string): void {
    const state = `failed (${reason})`;
    if (state !== this.state) this.log.warn({ reason, remedy }, 'cannot map the port');
    this.state = state;
    this.host.problems.raiseQuietly({ kind: PROBLEM, what: `The port cannot be mapped (${reason}).`, remedy });
  }

  private async remove(): Promise<void> {
    await this.asking;
    if (!this.held) return;
    try {
      await this.held.router.unmap(this.request);
      this.log.info({}, 'removed the port mapping');
    } catch (error) {
      this.log.warn({ reason: printable(errorReason(error).slice(0, 200)) }, 'cannot remove the port mapping');
    }
  }
}
