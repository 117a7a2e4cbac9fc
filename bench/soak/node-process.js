// The node under test: plain JavaScript over the build, so that no TypeScript loader shares its heap.
import { readdirSync } from 'node:fs';
import { keepHeapSmall } from '../../dist/base/small-heap.js';
import { UltrapeerNode } from '../../dist/node.js';
import { defaultSettings } from '../../dist/settings/declarations.js';

let complaints = 0;
const ignore = () => undefined;
const complain = (fields, message) => {
  complaints++;
  console.error(message, fields);
};

keepHeapSmall();
const settings = { ...defaultSettings(), host: '127.0.0.1', port: 0, dataDir: process.argv[2] };
const node = await UltrapeerNode.start(settings, { debug: ignore, info: ignore, warn: complain, error: complain });
node.network.allowNaps(node.clock);

function sample() {
  // The second collection takes what the first one's finalisers let go.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, heapTotal, external, rss } = process.memoryUsage();
  const { core, clock, address } = node;
  return {
    address,
    heap: heapUsed,
    heapPages: heapTotal,
    external,
    rss,
    timers: clock.pendingTimers,
    descriptors: readdirSync('/dev/fd').length,
    links: core.peers.length,
    routes: core.routes.size,
    sources: core.hits.sources.sources.size,
    complaints,
    stats: core.stats,
  };
}

process.on('message', () => process.send(sample()));
process.on('disconnect', () => void node.stop());
process.send(sample());
