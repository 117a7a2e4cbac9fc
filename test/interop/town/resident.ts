import type { Endpoint } from '../../../src/wire/address.js';

/** Starts a search, and returns a function that gives the names found so far. */
export type Search = (words: string) => Promise<() => string[]>;

/** Only a node knows the reason and the age. */
export interface ClosedLink {
  ip: string;
  reason: string;
  ageMs?: number;
}

/** A program that lives in the town. */
export interface Resident {
  readonly name: string;
  readonly address: Endpoint;
  readonly log: string;
  /** The IP addresses of its neighbours. */
  neighbours(): Promise<string[]>;
  closedLinks(): ClosedLink[];
  /**
   * gtk-gnutella hangs up if the other side's TLS answer is there before it starts to wait. Only a peer on the same busy
   * machine can be so quick.
   */
  abortedHandshakes?(): number;
  /** What it holds against these addresses, and what has gone wrong in it. */
  complaints(ips: string[]): Promise<string[]>;
  stop(): Promise<void>;
}
