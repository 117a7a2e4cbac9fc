import { createServer } from '../base/node-http.js';
import type { Endpoint } from '../wire/address.js';
import { listen, type Listener } from './listen.js';
import { formatMetrics } from './metrics.js';
import type { Watched } from './status-page/gather.js';
import { StatusPage } from './status-page/status-page.js';

export const MAX_METRICS_CONNECTIONS = 64;
const IDLE_MS = 10_000;

export interface Monitored extends Watched {
  readonly stopping: boolean;
}

export async function startMetricsServer(at: Endpoint, node: Monitored): Promise<Listener> {
  const options = { maxHeaderSize: 8192, requestTimeout: IDLE_MS, connectionsCheckingInterval: IDLE_MS };
  const server = createServer(options, (request, response) => {
    const { method, url = '' } = request;
    const reply = (status: number, body: string, version = ''): void => {
      response
        .writeHead(status, { 'Content-Type': `text/plain; ${version}charset=utf-8`, Allow: 'GET, HEAD' })
        .end(body);
    };
    const path = url.split('?')[0];
    if (method !== 'GET' && method !== 'HEAD') reply(405, 'only GET and HEAD\n');
    else if (path === '/metrics') reply(200, formatMetrics(node.statistics()), 'version=0.0.4; ');
    else if (path !== '/healthz') page.serve(request, response);
    else if (node.stopping) reply(503, 'stopping\n');
    else reply(200, 'ok\n');
  });
  server.maxConnections = MAX_METRICS_CONNECTIONS;
  server.timeout = IDLE_MS;
  const address = await listen(server, at, 'metrics', node.node.core.problems);
  const page = new StatusPage(node);
  return {
    address,
    close() {
      page.stop();
      server.close().closeAllConnections();
    },
  };
}
