import { createServer } from 'node:http';
import type { Endpoint } from '../wire/address.js';
import { listen, type Listener } from './listen.js';
import { formatMetrics } from './metrics.js';
import type { Statistics } from './statistics.js';

export const MAX_METRICS_CONNECTIONS = 64;
const IDLE_MS = 10_000;

export interface Monitored {
  statistics(): Statistics;
  readonly stopping: boolean;
}

export async function startMetricsServer(at: Endpoint, node: Monitored): Promise<Listener> {
  const options = { maxHeaderSize: 8192, requestTimeout: IDLE_MS, connectionsCheckingInterval: IDLE_MS };
  const server = createServer(options, ({ method, url = '' }, response) => {
    const reply = (status: number, body: string, version = ''): void => {
      response
        .writeHead(status, { 'Content-Type': `text/plain; ${version}charset=utf-8`, Allow: 'GET, HEAD' })
        .end(body);
    };
    const path = url.split('?')[0];
    if (method !== 'GET' && method !== 'HEAD') reply(405, 'only GET and HEAD\n');
    else if (path === '/metrics') reply(200, formatMetrics(node.statistics()), 'version=0.0.4; ');
    else if (path !== '/healthz') reply(404, 'try /metrics or /healthz\n');
    else if (node.stopping) reply(503, 'stopping\n');
    else reply(200, 'ok\n');
  });
  server.maxConnections = MAX_METRICS_CONNECTIONS;
  server.timeout = IDLE_MS;
  const address = await listen(server, at, 'metrics');
  return { address, close: () => server.close().closeAllConnections() };
}
