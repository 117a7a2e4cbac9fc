import type { Clock } from '../../base/clock.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { formatDuration } from '../../base/format.js';
import { type Endpoint, formatEndpoint, scopeOf } from '../../wire/address.js';
import { LONGEST_RETRY_AFTER_MS } from './retry-after.js';

/**
 * gtk-gnutella bans an address at its third handshake within a minute, or at its sixth call of another kind. It counts
 * our connect-backs among the latter, although it asks for them.
 */
export const CALLS_PER_WINDOW = { link: 2, connectBack: 4 } as const;
/** That minute, and the time that a call may take to arrive. */
export const CALL_WINDOW_MS = 70_000;
export const MAX_PACED_HOSTS = 10_000;

export type CallKind = keyof typeof CALLS_PER_WINDOW;

/** A call that was not made, because the host would have held it against us. */
export class TooSoon extends Error {
  constructor(
    ip: string,
    readonly waitMs: number,
  ) {
    super(`${ip} may ban a node that calls again so soon; try in ${formatDuration(Math.ceil(waitMs / 1000) * 1000)}`);
  }
}

/** Who counts a call. Anybody can name many ports of a public address, while a lab runs many servents on a private one. */
export function calleeOf(host: Endpoint): string {
  return scopeOf(host.ip) === 'public' ? host.ip : formatEndpoint(host);
}

/** Our own kind bans nobody for calling. */
export function bansNobody(userAgent: string | undefined): boolean {
  return userAgent?.startsWith('osqh/') === true;
}

/** Keeps all of the node's calls to one host, whatever they are for, below the rate that servents take for hammering. */
export class CallPacer {
  /** The times of the latest calls, oldest first. */
  private readonly calls: Record<CallKind, ExpiringMap<number[]>>;
  /** By IP address, the end of a wait that the host asked for. */
  private readonly restUntil: ExpiringMap<number>;

  constructor(private readonly clock: Clock) {
    const recent = (): ExpiringMap<number[]> => expiringMap(clock, MAX_PACED_HOSTS, CALL_WINDOW_MS);
    this.calls = { link: recent(), connectBack: recent() };
    this.restUntil = expiringMap(clock, MAX_PACED_HOSTS, LONGEST_RETRY_AFTER_MS);
  }

  /** Zero when the host may be called now. */
  waitFor(kind: CallKind, host: Endpoint): number {
    const now = this.clock.now();
    const oldest = this.calls[kind].get(calleeOf(host))?.at(-CALLS_PER_WINDOW[kind]) ?? -Infinity;
    return Math.max(now, oldest + CALL_WINDOW_MS, this.restUntil.get(host.ip) ?? now) - now;
  }

  /** Counts a call, or throws `TooSoon`. Returns a function that takes it back, for a call that the host did not count. */
  take(kind: CallKind, host: Endpoint): () => void {
    const waitMs = this.waitFor(kind, host);
    if (waitMs > 0) throw new TooSoon(host.ip, waitMs);
    const [calls, callee, now] = [this.calls[kind], calleeOf(host), this.clock.now()];
    calls.set(callee, [...(calls.get(callee) ?? []), now].slice(-CALLS_PER_WINDOW[kind]));
    return () => {
      const times = calls.get(callee) ?? [];
      if (times.includes(now)) times.splice(times.indexOf(now), 1);
    };
  }

  /** The host has asked to be left alone. */
  rest(ip: string, ms: number): void {
    this.restUntil.set(ip, Math.max(this.clock.now() + ms, this.restUntil.get(ip) ?? 0));
  }
}
