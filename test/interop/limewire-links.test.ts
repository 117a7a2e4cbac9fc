import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { QueryHashes } from '../../src/routing/qrp/query-hashes.js';
import { startNode } from '../support/node.js';
import { until } from '../support/wait.js';
import { type LimeOptions, LimeWire, NO_LIMEWIRE } from './support/limewire.js';

async function startLime(options: LimeOptions) {
  const lime = await LimeWire.start(options);
  onTestFinished(() => lime.stop());
  return lime;
}

describe.skipIf(NO_LIMEWIRE)('LimeWire', { timeout: 400_000 }, () => {
  test('a leaf finds and downloads the file of an ultrapeer on the other side of the node', async () => {
    const content = randomBytes(300_000);
    const [leaf, ultrapeer] = await Promise.all([
      startLime({ ip: '203.0.113.201' }),
      startLime({ ip: '192.0.2.202', role: 'ultrapeer', files: { 'bassoon concerto.ogg': content } }),
    ]);
    const node = await startNode({ host: '198.51.100.2', port: 6346 });
    await leaf.connect(node.address);
    await ultrapeer.showReachable();
    await node.connect({ host: ultrapeer.address.ip, port: ultrapeer.address.port });
    const hashes = new QueryHashes(['bassoon'], []);
    await until(() => node.core.peers.some(({ qrp }) => qrp && hashes.matches(qrp)), 'its QRP table', 120_000);
    const link = { peer: node.address.ip, good: true, deflateIn: true, deflateOut: true };
    expect((await leaf.status()).links).toContainEqual(expect.objectContaining({ ...link, pushProxy: true }));
    expect((await ultrapeer.status()).links).toContainEqual(expect.objectContaining({ ...link, kind: 'ultra-ultra' }));

    const search = await leaf.search('bassoon concerto');
    const result = await until(() => search.results()[0], 'a result');
    expect(result).toMatchObject({ name: 'bassoon concerto.ogg', address: '192.0.2.202:6348', spam: false });
    expect((await leaf.download(result!.sha1)).equals(content)).toBe(true);
  });
});
