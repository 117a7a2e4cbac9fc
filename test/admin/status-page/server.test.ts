import { hostname } from 'node:os';
import { expect, it } from 'vitest';
import { REASONS } from '../../../src/admin/status-page/browser/reasons.js';
import { isOwnHost } from '../../../src/admin/status-page/own-host.js';
import { verdictOn } from '../../../src/admin/status-page/verdict.js';
import { settingsFromOptions } from '../../../src/settings/load.js';
import { startCliNode } from '../../support/cli.js';
import { simulatedPage } from './support.js';

it.each(['localhost', 'LocalHost:9346', 'localhost.', '127.0.0.1:1', '192.168.1.5', '[::1]:9346', 'box', 'BOX:80'])(
  'takes the Host %s for its own',
  (host) => expect(isOwnHost(host, ['Box'])).toBe(true),
);

it.each([
  ...[undefined, '', ':80', 'evil.example', 'evil.example:9346', 'localhost.evil.example', '127.0.0.1.evil.example'],
  ...['evil.example:80@localhost', 'localhost:80@evil.example', '[evil.example]', 'box.evil.example', 'notlocalhost'],
])('takes the Host %s for foreign', (host) => expect(isOwnHost(host, ['Box'])).toBe(false));

it('refuses the page and its data to a foreign name, but not the metrics or the health check', async () => {
  const { get } = await simulatedPage();
  const paths = ['/', '/?a', '/page/data.json', '/page/style.css', '/metrics', '/healthz'];
  const statuses = (host: string) => Promise.all(paths.map(async (path) => (await get(path, host)).status));
  expect(await statuses('evil.example')).toEqual([403, 403, 403, 403, 200, 200]);
  expect(await statuses(hostname())).toEqual([200, 200, 200, 200, 200, 200]);
});

it("answers under a proxy's name once that is allowed, however it was written", async () => {
  const { metricsName } = settingsFromOptions({
    metricsName: ['https://OSQH.example.org:8443/status/', 'bücher.example'],
  });
  const { get } = await simulatedPage({ metricsName });
  const hosts = [
    'osqh.example.org',
    'osqh.example.org:8443',
    'xn--bcher-kva.example',
    'example.org',
    'a.osqh.example.org',
  ];
  const answers = await Promise.all(hosts.map((host) => get('/', host)));
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 403, 403]);
  expect(answers[3].body).toContain('--metrics-name');
  expect(() => settingsFromOptions({ metricsName: '*.example.org' })).toThrow('is not a host name');
});

it('has words for every reason that a hit can have', async () => {
  const { outcomes } = JSON.parse((await (await simulatedPage()).get('/page/data.json')).body);
  expect(Object.keys(REASONS).sort()).toEqual(outcomes.flatMap(({ reasons }) => Object.keys(reasons)).sort());
});

it('serves no file but its own', async () => {
  const { get } = await simulatedPage();
  for (const path of ['/page/../cli.js', '/page/%2e%2e/cli.js', '/page/', '/page/admin', '/page/\\..\\cli.js', '//']) {
    expect((await get(path)).status, path).toBe(404);
  }
  expect((await get('/page/data.json?range=constructor')).status).toBe(400);
});

it('allows nothing inline and nothing from another host', async () => {
  const policy = (await (await simulatedPage()).get('/')).headers['content-security-policy'];
  expect(policy).toContain("default-src 'none'");
  expect(new Set(policy.match(/(?<=-src )[^;]+/g))).toEqual(new Set(["'none'", "'self'"]));
});

it('accounts for every hit, under whatever outcomes and reasons there are', async () => {
  const { core, get } = await simulatedPage();
  const { outcomes, tcpReasons, received } = core.stats.hits;
  Object.assign(outcomes, { brandNew: { messages: 0, bytes: 0 } });
  for (const volume of Object.values(outcomes)) received.messages += volume.messages = 3;
  const shown = JSON.parse((await get('/page/data.json')).body).outcomes;
  expect(shown.reduce((sum, { hits }) => sum + hits, 0)).toBe(received.messages);
  expect(shown.flatMap(({ name, reasons }) => [name, ...Object.keys(reasons)])).toEqual(
    expect.arrayContaining([...Object.keys(outcomes), ...Object.keys(tcpReasons)]),
  );
});

it.each([
  ['open', 'open', 1, 'good', 'Reachable', '192.0.2.1:6346'],
  ['assumed', 'assumed', 0, 'unknown', 'No peers', '--connect'],
  ['assumed', 'assumed', 1, 'unknown', 'Reachability not known yet', 'connect back'],
  ['open', 'assumed', 1, 'unknown', 'Reachable by TCP; the rest is not known yet', 'connect back'],
  ['open', 'solicitedOnly', 1, 'bad', 'Partly reachable', 'UDP port 6346'],
  ['blocked', 'blocked', 0, 'bad', 'Not reachable', 'TCP and UDP port 6346'],
] as const)('judges TCP %s and UDP %s with %i peers', (tcp, udp, ultrapeers, level, headline, advice) => {
  const addresses = { address: '0.0.0.0:6346', publicAddress: '192.0.2.1:6346' };
  expect(verdictOn({ reachability: { tcp, udp }, ultrapeers, leaves: 0, problems: [], ...addresses }, 6346)).toEqual({
    level,
    headline,
    detail: expect.stringContaining(advice),
  });
});

it('is loaded only when the port is on', async () => {
  const modulesLoaded = async (flags: string[]) => {
    const { child, exited } = await startCliNode(flags, { env: { NODE_DEBUG: 'esm' } });
    child.kill();
    return (await exited).stderr;
  };
  expect(await modulesLoaded(['--metrics-port', '0'])).toContain('dist/admin/status-page/history.js');
  expect(await modulesLoaded([])).not.toContain('dist/admin/status-page/');
});
