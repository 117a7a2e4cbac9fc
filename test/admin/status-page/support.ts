import { type IncomingHttpHeaders, request } from 'node:http';
import { onTestFinished } from 'vitest';
import { startMetricsServer } from '../../../src/admin/metrics-server.js';
import { simulatedConsole } from '../support.js';

/** The real server over the real core, on a virtual clock. */
export async function simulatedPage(settings = {}) {
  const { core, clock, statistics } = await simulatedConsole(settings);
  const node = { core, clock, settings: core.settings, address: { ip: '203.0.113.1', port: 6346 } };
  const open = async (port: number) => {
    const server = await startMetricsServer({ ip: '127.0.0.1', port }, { node, statistics, stopping: false });
    onTestFinished(() => server.close());
    return server;
  };
  const server = await open(0);
  const { port } = server.address;
  return {
    ...{ core, clock, statistics, server, url: `http://127.0.0.1:${port}/` },
    reopen: () => open(port),
    /** `fetch` would put its own `Host`, and tidy the path. */
    get: (path: string, host = `127.0.0.1:${port}`) =>
      new Promise<{ status: number; headers: IncomingHttpHeaders; body: string }>((resolve, reject) => {
        request({ host: '127.0.0.1', port, path, headers: { host }, agent: false }, async (response) => {
          const body = Buffer.concat(await response.toArray()).toString();
          resolve({ status: response.statusCode!, headers: response.headers, body });
        })
          .on('error', reject)
          .end();
      }),
  };
}
