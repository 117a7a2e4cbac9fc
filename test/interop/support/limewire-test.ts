// What the LimeWire tests share.
import { onTestFinished } from 'vitest';
import type { Core } from '../../../src/routing/core.js';
import { QueryHashes } from '../../../src/routing/qrp/query-hashes.js';
import { until } from '../../support/wait.js';
import { type LimeOptions, LimeWire } from './limewire.js';

/** A core that is stopped when the test ends. */
export async function startLime(options: LimeOptions) {
  const lime = await LimeWire.start(options);
  onTestFinished(() => lime.stop());
  return lime;
}

/** Waits until a neighbour of the node has sent a QRP table with the word. LimeWire takes about 15 s. */
export function untilRouted({ core }: { core: Core }, word: string) {
  const hashes = new QueryHashes([word], []);
  return until(() => core.peers.some(({ qrp }) => qrp && hashes.matches(qrp)), `a table with "${word}"`, 120_000);
}
