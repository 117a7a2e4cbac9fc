import { spawnSync } from 'node:child_process';
import { expect, it, onTestFinished } from 'vitest';
import { MAX_METRICS_CONNECTIONS, startMetricsServer } from '../../src/admin/metrics-server.js';
import { formatMetrics } from '../../src/admin/metrics.js';
import { startNode } from '../../src/index.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { addNeighbours, dial, simulatedConsole } from './support.js';

async function metricsServer() {
  const { statistics, core, clock } = await simulatedConsole();
  const node = { node: { core, clock, address: { ip: '203.0.113.1', port: 6346 } }, statistics, stopping: false };
  const server = await startMetricsServer({ ip: '127.0.0.1', port: 0 }, node);
  onTestFinished(() => server.close());
  return { node, port: server.address.port, url: `http://127.0.0.1:${server.address.port}` };
}

it('serves metrics that promtool accepts, all named osqh_*', async (context) => {
  requireProgram(context, 'promtool');
  const node = await startNode({ host: '127.0.0.1', port: 0, tls: false, metricsPort: 0, share: [scratchDir()] });
  onTestFinished(() => node.stop());
  const response = await fetch(`http://127.0.0.1:${node.metricsPort}/metrics`);
  const input = await response.text();
  expect(response.headers.get('content-type')).toContain('version=0.0.4');
  expect(input).toContain('\nosqh_upload_slots 4\n');
  expect(
    input
      .trimEnd()
      .split('\n')
      .filter((line) => !/^(# (HELP|TYPE) )?osqh_/.test(line)),
  ).toEqual([]);
  const { status, stderr } = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
});

it("reports the console's numbers, with a cumulative histogram", async () => {
  const { core, clock, statistics, json } = await simulatedConsole();
  const mesh = addNeighbours(core);
  for (const claimAfterMs of [40, 400]) {
    const muid = mesh.query();
    mesh.hit(muid);
    clock.advance(500 + claimAfterMs);
    mesh.claim(muid);
  }
  const { bytesKeptOffTcp, udpBytes } = await json('osqh');
  expect(formatMetrics(statistics()).split('\n')).toEqual(
    expect.arrayContaining([
      'osqh_peers{role="ultrapeer"} 2',
      'osqh_hits_total{outcome="delivered_by_udp"} 2',
      `osqh_hit_bytes_total{outcome="delivered_by_udp"} ${bytesKeptOffTcp}`,
      `osqh_shortcut_udp_bytes_total ${udpBytes}`,
      'osqh_time_to_claim_seconds_bucket{le="0.025"} 0',
      'osqh_time_to_claim_seconds_bucket{le="0.05"} 1',
      'osqh_time_to_claim_seconds_bucket{le="+Inf"} 2',
      'osqh_time_to_claim_seconds_sum 0.44',
      'osqh_time_to_claim_seconds_count 2',
    ]),
  );
});

it('is healthy until the node stops, and serves nothing else', async () => {
  const { node, url } = await metricsServer();
  const status = async (path: string, method = 'GET') => (await fetch(url + path, { method })).status;
  expect([await status('/healthz?probe'), await status('/other'), await status('/metrics', 'POST')]).toEqual([
    200, 404, 405,
  ]);
  node.stopping = true;
  expect(await status('/healthz')).toBe(503);
});

it('serves connections up to its limit and closes the next', async () => {
  const { port } = await metricsServer();
  const ask = async () => {
    const client = await dial(port);
    client.socket.write('GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n');
    return client;
  };
  const clients = await Promise.all(Array.from({ length: MAX_METRICS_CONNECTIONS }, ask));
  for (const client of clients) await client.sees('200 OK');
  expect(await (await ask()).closed).toBe('');
});
