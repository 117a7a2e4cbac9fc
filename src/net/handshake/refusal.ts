import type { RefusalReason } from '../../routing/stats.js';

/** A connection that will not become a link. */
export class Refusal extends Error {
  /** We had called, and the host had taken the connection. */
  wasHeard = false;

  constructor(
    readonly reason: RefusalReason,
    message: string,
    /** How long the other side has asked us to stay away. */
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}
