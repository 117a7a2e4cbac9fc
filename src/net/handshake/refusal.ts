import type { RefusalReason } from '../../routing/stats.js';

/** A connection that will not become a link. */
export class Refusal extends Error {
  constructor(
    readonly reason: RefusalReason,
    message: string,
  ) {
    super(message);
  }
}
