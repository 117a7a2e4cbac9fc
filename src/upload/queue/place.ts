import type { Timer } from '../../base/clock.js';
import type { QueueProtocol } from '../../wire/queue-headers.js';

/** A client's HTTP connection, as the queue sees it. */
export interface Connection {
  close(): void;
}

/** The part of a place that outlives the process. It holds no times, so no change of the clock can spoil it. */
export interface StoredPlace {
  id: string;
  protocol: QueueProtocol;
  ip: string;
  /** The port at `ip` that takes QUEUE callbacks. */
  callbackPort?: number;
  /** The SHA-1 of the file last asked for. */
  sha1: string;
  /** How much of it was asked for. */
  bytes: number;
  /** The position in our last reply, which a PARQ client must repeat. */
  toldPosition: number;
}

export interface Place extends StoredPlace {
  connection?: Connection;
  /** From an earlier run, whose last replies may not have been stored. */
  restored: boolean;
  joinedAt: number;
  notBefore: number;
  expiresAt: number;
  timer?: Timer;
}

/** Every way out of the queue. */
export const DEPARTURES = [
  'served',
  'tooSoon',
  'wrongPosition',
  'changedFile',
  'closed',
  'expired',
  'callbackUnanswered',
  'addressLimit',
] as const;
export type Departure = (typeof DEPARTURES)[number];
