/** What a query's earlier rounds leave for its later ones. It is kept with the route, and outlives the buffer. */
export interface PastRounds {
  /** A hit of somebody else has been buffered, so the next is not the first. */
  hasRelayed: boolean;
  /** Only the plain exchange keeps this. */
  counts: PastCounts | undefined;
}

/** A plain claim does not say which indication it answers, so the counts have to tell. */
export interface PastCounts {
  /** Each count that was announced, once. */
  offered: number[];
  /** Those of them that drew a claim. */
  claimed: number[];
  /** False for a querier that knows OSQH: it claims 255 whatever is announced, so any less is meant. */
  echoes: boolean;
}
