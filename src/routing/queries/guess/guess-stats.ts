import { emptyTally } from '../../../base/tally.js';

export class GuessStats {
  /** Every query that came by UDP and could be read. */
  readonly queries = emptyTally([
    'routed',
    'dropped', // acknowledged, and then dropped as it would have been on a link
    'badKey', // answered with a key alone
    'limited',
    'off',
  ]);
  readonly keyRequests = emptyTally(['answered', 'limited']);
  /** Hits handed to UDP, the node's own included. A semi-reliable one is counted when its fate is known. */
  readonly hits = emptyTally(['plain', 'acknowledged', 'unacknowledged']);
}
