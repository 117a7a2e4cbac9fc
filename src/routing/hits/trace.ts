import type { ExchangeStep } from '../../osqh/trace.js';
import type { HitDropReason, TcpReason } from './hit-stats.js';

export type TraceDetail =
  | ExchangeStep
  | { event: 'delivered'; entries: number; bytes: number; udpBytes: number; acknowledged: boolean; waitedMs: number }
  | { event: 'relayedByTcp'; entries: number; bytes: number; reason: TcpReason }
  | { event: 'dropped'; entries: number; bytes: number; reason: HitDropReason };

/** One step in the life of an OOB query's hits. `muid` is in hex, and `querier` is `IP:PORT`. */
export type TraceEvent = TraceDetail & { muid: string; querier: string };

export type TraceListener = (event: TraceEvent) => void;
