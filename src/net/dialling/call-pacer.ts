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

/** One reason to hold back: a call that a host still counts, or a rest that it has asked for. */
export interface Hold {
  kind: CallKind | 'rest';
  callee: string;
  leftMs: number;
}

export const LONGEST_HOLD_MS = { link: CALL_WINDOW_MS, connectBack: CALL_WINDOW_MS, rest: LONGEST_RETRY_AFTER_MS };

/** A call that was not made, because the host would have held it against us. */
export class TooSoon extends Error {
  readonly why: string;
  readonly wait: string;

  constructor(
    ip: string,
    readonly waitMs: number,
  ) {
    const why =
      waitMs > CALL_WINDOW_MS + 1000
        ? `${ip} has asked not to be called, and would ban this address for longer`
        : `${ip} may ban an address that calls again so soon`;
    const wait = formatDuration(Math.ceil(waitMs / 1000) * 1000);
    super(`${why}; try in ${wait}`);
    [this.why, this.wait] = [why, wait];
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

/** Keeps all calls to one host, whatever they are for, below the rate that servents take for hammering. */
export class CallPacer {
  /** Grows whenever `holds` changes other than by time. */
  revision = 0;

  /** By callee, when each of its holds ends. */
  private readonly own: Record<Hold['kind'], ExpiringMap<number[]>>;
  /** The same for other processes, by kind and callee. */
  private others = new Map<string, number[]>();

  constructor(private readonly clock: Clock) {
    const ends = (kind: Hold['kind']): ExpiringMap<number[]> =>
      expiringMap(clock, MAX_PACED_HOSTS, LONGEST_HOLD_MS[kind]);
    this.own = { link: ends('link'), connectBack: ends('connectBack'), rest: ends('rest') };
  }

  /** Those of this process. */
  get holds(): Hold[] {
    const now = this.clock.now();
    return (Object.keys(this.own) as Hold['kind'][]).flatMap((kind) =>
      [...this.own[kind]].flatMap(([callee, ends]) =>
        ends.filter((end) => end > now).map((end) => ({ kind, callee, leftMs: end - now })),
      ),
    );
  }

  /** Takes the holds of other processes, in place of those that it was given before. */
  heed(holds: readonly Hold[]): void {
    this.others = new Map();
    for (const { kind, callee, leftMs } of holds) {
      const key = `${kind} ${callee}`;
      this.others.set(key, [...(this.others.get(key) ?? []), this.clock.now() + leftMs]);
    }
  }

  /** Zero when the host may be called now. */
  waitFor(kind: CallKind, host: Endpoint): number {
    const now = this.clock.now();
    const callsEnd = this.endsOf(kind, calleeOf(host)).at(-CALLS_PER_WINDOW[kind]) ?? now;
    return Math.max(now, callsEnd, ...this.endsOf('rest', host.ip)) - now;
  }

  /** Those of a host's addresses that may be called for a link now. Throws `TooSoon` if there is none. */
  callable(addresses: readonly Endpoint[]): Endpoint[] {
    const waits = addresses.map((address) => this.waitFor('link', address));
    const shortest = Math.min(...waits);
    if (shortest > 0) throw new TooSoon(addresses[waits.indexOf(shortest)]!.ip, shortest);
    return addresses.filter((_, index) => waits[index] === 0);
  }

  /** Counts a call, or throws `TooSoon`. Returns a function that takes it back, for a call that the host did not count. */
  take(kind: CallKind, host: Endpoint): () => void {
    const waitMs = this.waitFor(kind, host);
    if (waitMs > 0) throw new TooSoon(host.ip, waitMs);
    const [calls, callee, end] = [this.own[kind], calleeOf(host), this.clock.now() + CALL_WINDOW_MS];
    calls.set(callee, [...(calls.get(callee) ?? []), end].slice(-CALLS_PER_WINDOW[kind]));
    this.revision++;
    return () => {
      const ends = calls.get(callee) ?? [];
      if (ends.includes(end)) ends.splice(ends.indexOf(end), 1);
      this.revision++;
    };
  }

  /** The host has asked to be left alone. */
  rest(ip: string, ms: number): void {
    this.own.rest.set(ip, [Math.max(this.clock.now() + ms, ...(this.own.rest.get(ip) ?? []))]);
    this.revision++;
  }

  /** Soonest first. */
  private endsOf(kind: Hold['kind'], callee: string): number[] {
    const ends = [...(this.own[kind].get(callee) ?? []), ...(this.others.get(`${kind} ${callee}`) ?? [])];
    return ends.sort((one, other) => one - other);
  }
}
