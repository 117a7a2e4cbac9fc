// Everything that asks a router runs inside the namespaces of `homeNetwork`, and never in this process.
import { spawn } from 'node:child_process';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startCliNode } from '../../support/cli.js';
import { until } from '../../support/wait.js';
import { homeNetwork, OUTSIDE_IP, REPORTED_IP } from './home-network.js';

type Home = ReturnType<typeof homeNetwork>;

const PUBLIC = `ext_ip=${REPORTED_IP}`;
const NAT_PMP = ['enable_natpmp=yes', 'enable_upnp=no'];
const UPNP = ['enable_natpmp=no', 'enable_upnp=yes'];
const both = (outside: number) => ['tcp', 'udp'].map((protocol) => `${protocol} ${outside} > 192.168.77.2:6346`);

async function startAtHome(home: Home, ...flags: string[]) {
  const wrapper = home.inside('home');
  const node = await startCliNode(['--host', '0.0.0.0', '--port', '6346', '--map-port', '--no-tls', ...flags], {
    wrapper,
  });
  const outcome = await until(() => node.logs().find(({ msg }) => /forwards the port|cannot map/.test(msg)));
  const status = async () => home.shell('home', `nc -N 127.0.0.1 ${node.adminPort}`, 'status\n');
  return { ...node, outcome, status };
}

const greetFromOutside = (home: Home, port: number) =>
  home.shell('outside', `nc -N -w 10 ${OUTSIDE_IP} ${port}`, 'GNUTELLA CONNECT/0.6\r\n\r\n');

describe.for([
  ['NAT-PMP', NAT_PMP],
  ['UPnP', UPNP],
] as const)('%s', ([by, settings]) => {
  test('opens the port to the outside, and closes it on exit', async (context) => {
    const home = homeNetwork(context);
    await home.startRouter(PUBLIC, ...settings);
    const node = await startAtHome(home);
    expect(node.outcome).toMatchObject({ by, outside: `${REPORTED_IP}:6346` });
    expect(home.forwarded()).toEqual(both(6346));
    expect(greetFromOutside(home, 6346)).toContain('200 OK');
    expect(await node.status()).toContain(`${REPORTED_IP}:6346, by ${by}`);
    node.child.kill('SIGTERM');
    expect((await node.exited).code).toBe(0);
    expect(home.forwarded()).toEqual([]);
  });

  test('renews the mapping at half its lease, also with a router that has restarted', async (context) => {
    const home = homeNetwork(context);
    const router = await home.startRouter(PUBLIC, ...settings);
    const from = (path: string) => JSON.stringify(new URL(`../../../dist/${path}.js`, import.meta.url));
    const script = `import { VirtualClock } from ${from('base/clock')};
      import { Problems } from ${from('base/problems')};
      import { PortMapper } from ${from('net/port-mapping/port-mapper')};
      import { ROUTERS } from ${from('net/port-mapping/routers')};
      const clock = new VirtualClock();
      const host = { clock, ownAddress: { bound: { ip: '0.0.0.0', port: 6346 } }, reachability: { retestSoon() {} }, problems: new Problems() };
      new PortMapper(host, ROUTERS, { info: () => console.log('mapped'), warn: console.log });
      process.stdin.on('data', () => clock.advance(600_000));`;
    const [ip, ...words] = [...home.inside('home'), process.execPath, '--input-type=module', '-e', script];
    const mapper = spawn(ip!, words);
    onTestFinished(() => void mapper.kill('SIGKILL'));
    await until(() => mapper.stdout.read()?.includes('mapped'));
    await router.stop();
    await home.startRouter(PUBLIC, ...settings);
    expect(home.forwarded()).toEqual([]);
    mapper.stdin.write('\n');
    await until(() => home.forwarded().length === 2);
    expect(home.forwarded()).toEqual(both(6346));
  });
});

test('a first-generation UPnP router forwards the port that --public-address names', async (context) => {
  const home = homeNetwork(context);
  await home.startRouter(PUBLIC, ...UPNP, 'force_igd_desc_v1=yes');
  await startAtHome(home, '--public-address', `${OUTSIDE_IP}:7000`);
  expect(home.forwarded()).toEqual(both(7000));
});

test('the node advertises another outside port if that is what it gets', async (context) => {
  const home = homeNetwork(context);
  await home.startRouter(PUBLIC, ...NAT_PMP, 'allow 6350-6360 192.168.77.0/24 6346', 'deny 0-65535 0.0.0.0/0 0-65535');
  await startAtHome(home);
  expect(home.forwarded()).toEqual(both(6350));
  expect(greetFromOutside(home, 6350)).toMatch(/Listen-IP: \S+:6350\r/);
});

test('a router with no public address costs one warning, and the node runs on', async (context) => {
  const home = homeNetwork(context);
  await home.startRouter(...UPNP);
  const node = await startAtHome(home);
  expect(node.outcome).toMatchObject({
    level: 'warn',
    reason: 'NAT-PMP: no answer; UPnP: the router has no public address',
  });
  expect(await node.status()).toMatch(/Port mapping +failed/);
});
