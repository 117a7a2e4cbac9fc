/** One step of a buffer's exchange with the querier. */
export type ExchangeStep =
  | { event: 'buffered'; entries: number; bytes: number }
  | { event: 'indication'; count: number; attempt: number }
  | { event: 'claim'; count: number; repeated: boolean }
  | { event: 'exhaustion' };
