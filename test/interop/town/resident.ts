import type { Endpoint } from '../../../src/wire/address.js';

/** Starts a search, and returns a function that gives the names found so far. */
export type Search = (words: string) => Promise<() => string[]>;

/** A program that lives in the town. */
export interface Resident {
  readonly name: string;
  readonly address: Endpoint;
  readonly log: string;
  /** The IP addresses of its neighbours. */
  neighbours(): Promise<string[]>;
  /** The addresses whose links it has seen close, each with the reason if it knows one. */
  closedLinks(): { ip: string; reason: string }[];
  /** What it holds against these addresses, and what has gone wrong in it. */
  complaints(ips: string[]): Promise<string[]>;
  stop(): Promise<void>;
}
