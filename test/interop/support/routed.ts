import type { Core } from '../../../src/routing/core.js';
import { QueryHashes } from '../../../src/routing/qrp/query-hashes.js';
import { until } from '../../support/wait.js';

/** Waits until a neighbour of the node has sent a QRP table with the word. Real clients take 15 s or more. */
export function untilRouted({ core }: { core: Core }, word: string) {
  const hashes = new QueryHashes([word], []);
  return until(() => core.peers.some(({ qrp }) => qrp && hashes.matches(qrp)), `a table with "${word}"`, 120_000);
}
