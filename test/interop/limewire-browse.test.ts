import { expect, onTestFinished, test } from 'vitest';
import { until } from '../support/wait.js';
import { LISTED, startBrowsedNode } from './support/browsed-node.js';
import { LimeWire, NO_LIMEWIRE } from './support/limewire.js';

const NODE_IP = '198.51.100.47';

test.skipIf(NO_LIMEWIRE)('LimeWire browses the node, and downloads from the list', { timeout: 300_000 }, async () => {
  await startBrowsedNode(NODE_IP);
  const lime = await LimeWire.start({ ip: '203.0.113.231' });
  onTestFinished(() => lime.stop());
  expect(await lime.ask(`browse ${NODE_IP} 6346`, 'browsed')).toMatchObject({ success: true });
  // Its own filter hides the .wma.
  const expected = Object.keys(LISTED);
  await until(() => lime.all('result').length >= expected.length, 'the list');
  const results = lime.all('result');
  expect(results.map(({ name }) => name.normalize()).sort()).toEqual(expected.sort());
  const { sha1 } = results.find(({ name }) => name === 'nocturne.ogg');
  expect((await lime.download(sha1)).equals(LISTED['nocturne.ogg'])).toBe(true);
});
