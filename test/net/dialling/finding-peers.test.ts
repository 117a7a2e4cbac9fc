import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { Problems } from '../../../src/base/problems.js';
import { seededRandom } from '../../../src/base/random.js';
import { Bootstrap } from '../../../src/net/dialling/bootstrap.js';
import { PeerFinder } from '../../../src/net/dialling/peer-finder.js';
import { StandingLink } from '../../../src/net/dialling/standing-link.js';
import { MAX_WEB_CACHE_BYTES, parseWebCache } from '../../../src/net/dialling/web-cache.js';
import { type Endpoint, formatEndpoint } from '../../../src/wire/address.js';
import { muidOf } from '../../../src/wire/message.js';
import { encodePing, encodePong, parsePing, parsePong } from '../../../src/wire/ping-pong.js';
import { linkTo, listen, openUdp, recordingLog, startNode, startVirtualNode } from '../../support/node.js';
import { newMuid } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';

async function runFor(clock: VirtualClock, ms: number, stepMs = 50) {
  for (let passed = 0; passed < ms; passed += stepMs) {
    await nextTurn();
    clock.advance(stepMs);
  }
}

async function webCache(handler: RequestListener) {
  const server = createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/cache.php`;
}

describe('--connect', () => {
  test('dials a name, and again when the link is lost', async () => {
    const host = await listen();
    const node = await startNode({ connect: [`localhost:${host.address.port}`] });
    const first = await host.next();
    await first.answer();
    first.close();
    await (await host.next()).answer();
    await until(() => node.core.peers[0]?.id === 2);
  });

  test('doubles its wait up to a minute, warns once, and starts afresh after a link that lasted', async () => {
    const [clock, logged] = [new VirtualClock(), recordingLog()];
    const calls: number[] = [];
    const dial = async () => {
      if (calls.push(clock.now()) !== 9) throw new Error('ECONNREFUSED');
      return { closed: new Promise<void>((resolve) => clock.after(30_000, resolve)) };
    };
    const link = new StandingLink({
      clock,
      random: seededRandom(1),
      log: logged.log,
      problems: new Problems(),
      name: 'host',
      dial,
    });
    while (calls.length < 9) await runFor(clock, 50);
    expect(logged.at('warn')).toHaveLength(1);
    while (calls.length < 10) await runFor(clock, 50);
    [1, 2, 4, 8, 16, 32, 60, 60].forEach((seconds, call) => {
      expect(calls[call + 1]! - calls[call]!).toSatisfy((ms) => ms >= 750 * seconds && ms <= 1000 * seconds + 50);
    });
    expect(calls[9]! - calls[8]!).toBeLessThanOrEqual(31_100);

    link.stop();
    await runFor(clock, 120_000, 1000);
    expect(calls).toHaveLength(10);
  });
});

describe('--join', () => {
  test('asks a UDP host cache, and dials whom it names', async () => {
    const [cache, host] = [await openUdp(), await listen()];
    const node = await startNode({ join: true, bootstrap: [formatEndpoint(cache.address)] });
    const ping = await cache.take('ping');
    expect(parsePing(ping).wantsHosts).toEqual([4]);
    const pong = { host: cache.address, ultrapeer: false, hosts: [host.address], ggep: { UDPHC: true } };
    cache.send(encodePong({ muid: muidOf(ping) }, pong), node.address);
    await (await host.next()).answer();
    await until(() => node.core.ultrapeers.size === 1);
    expect(node.hosts).toEqual([{ ...host.address, verified: true, osqh: false }]);
  });

  test('asks a GWebCache, and keeps no more than the wanted links', async () => {
    const hosts = [await listen(), await listen(), await listen()];
    const asked: string[] = [];
    const url = await webCache((request, response) => {
      asked.push(request.url!);
      response.end(`I|pong|Cache\r\n${hosts.map(({ address }) => `H|${formatEndpoint(address)}|60\r\n`).join('')}`);
    });
    const node = await startNode({ join: true, bootstrap: [url], wantUltrapeers: 2 });
    const callers = () => hosts.flatMap((host) => host.callers);
    await until(() => callers().length === 2);
    await Promise.all(callers().map((caller) => caller.answer()));
    await until(() => node.core.ultrapeers.size === 2);
    expect(asked).toEqual([expect.stringMatching(/^\/cache.php\?hostfile=1&get=1&net=gnutella&client=OSQH/)]);
    expect(callers()).toHaveLength(2);

    callers()[0]!.close();
    await until(() => hosts.every((host) => host.callers.length === 1));
  });

  test('is the only thing that makes the node call a host that it has heard of', async () => {
    const [cache, host, witness] = [await openUdp(), await listen(), await listen()];
    const idle = await startNode({ bootstrap: [formatEndpoint(cache.address)] });
    await linkTo(idle, { headers: { 'X-Try-Ultrapeers': formatEndpoint(host.address) } });
    // A node that does join shows how long a call would have taken.
    const joining = await startNode({ join: true, bootstrap: [formatEndpoint((await openUdp()).address)] });
    await linkTo(joining, { headers: { 'X-Try-Ultrapeers': formatEndpoint(witness.address) } });
    await witness.next();

    expect(idle.hosts).toHaveLength(1);
    expect([host.callers, cache.received]).toEqual([[], []]);
    expect(idle.logged.at('warn')).toMatchObject([{ message: '--bootstrap has no effect without --join' }]);
  });

  test('answers a UDP ping that asks for hosts', async () => {
    const [node, asker] = [await startNode(), await openUdp()];
    await linkTo(node, { headers: { 'Listen-IP': '127.0.0.1:7000' } });
    asker.send(encodePing({ muid: newMuid() }, { SCP: Buffer.of(1) }), node.address);
    expect(parsePong(await asker.take('pong')).hosts).toEqual([{ ip: '127.0.0.1', port: 7000 }]);
  });
});

describe('the peer finder', () => {
  const hostAt = (port: number, fields = {}) => ({ ip: '127.0.0.30', port, verified: false, osqh: false, ...fields });

  test('calls OSQH hosts first, then those it has seen, and none twice in five minutes', async () => {
    const { core, clock } = await startVirtualNode({ wantUltrapeers: 1 });
    for (const host of [hostAt(1, { verified: true, osqh: true }), hostAt(2, { verified: true }), hostAt(3)]) {
      core.discovery.hosts.add(host);
    }
    const called: number[] = [];
    const dial = ({ port }: Endpoint) => (called.push(port), Promise.reject(new Error('refused')));
    new PeerFinder(core, { dial, bootstrap: () => undefined });
    await runFor(clock, 299_000, 1000);
    expect(called).toEqual([1, 2, 3]);
    await runFor(clock, 85_000, 1000);
    expect(called.slice(3).sort()).toEqual([1, 2, 3]);
  });

  test('calls one port of a public address, however many are named', async () => {
    const { core, clock } = await startVirtualNode();
    for (const port of [1, 2, 3]) core.discovery.hosts.add(hostAt(port, { ip: '203.0.113.9' }));
    const called: number[] = [];
    new PeerFinder(core, { dial: async ({ port }) => called.push(port), bootstrap: () => undefined });
    await runFor(clock, 299_000, 1000);
    expect(called).toEqual([3]);
  });

  test('gets past a full host cache in which nobody answers', async () => {
    const { core, clock } = await startVirtualNode();
    for (let port = 1; port <= 2500; port++) core.discovery.hosts.add(hostAt(port, { verified: port <= 500 }));
    const called: number[] = [];
    const dial = ({ port }: Endpoint) => (
      called.push(port),
      new Promise((_, reject) => clock.after(10_000, () => reject(new Error('timeout'))))
    );
    new PeerFinder(core, { dial, bootstrap: () => core.discovery.hosts.add(hostAt(9999)) });
    await runFor(clock, 60_000, 1000);
    expect(called).toContain(9999);
  });
});

describe('a host cache', () => {
  async function bootstrapFrom(source: string) {
    const [node, logged] = [await startVirtualNode(), recordingLog()];
    const bootstrap = new Bootstrap(node.core, [source], (host) => node.network.resolve(host), logged.log);
    onTestFinished(() => bootstrap.stop());
    bootstrap.askNext();
    return { ...node, logged, bootstrap };
  }

  test('is asked ever more rarely', async () => {
    const { clock, logged, bootstrap } = await bootstrapFrom(formatEndpoint((await openUdp()).address));
    const askedAt = [];
    while (clock.now() < 500_000) {
      clock.advance(1000);
      logged.lines.length = 0;
      bootstrap.askNext();
      if (logged.lines.length > 0) askedAt.push(clock.now() / 1000);
    }
    expect(askedAt).toEqual([30, 90, 210, 450]);
  });

  test.for<[string, RequestListener, RegExp]>([
    ['fails', (_, response) => response.writeHead(500).end('127.0.0.30:1'), /HTTP 500/],
    ['redirects', (_, response) => response.writeHead(302, { Location: '/other' }).end(), /redirect/],
    ['says too much', (_, response) => response.end('127.0.0.30:1\n'.padEnd(MAX_WEB_CACHE_BYTES + 1)), /too long/],
  ])('that %s costs one warning', async ([, handler, reason]) => {
    const { core, logged } = await bootstrapFrom(await webCache(handler));
    expect((await until(() => logged.at('warn')[0])).reason).toMatch(reason);
    expect(core.discovery.hosts.size).toBe(0);
  });

  test('that says 429 is left alone for as long as it asks', async () => {
    const url = await webCache((_, response) => response.writeHead(429, { 'Retry-After': '1000' }).end());
    const { clock, logged, bootstrap } = await bootstrapFrom(url);
    await until(() => logged.at('warn')[0]);
    const asksAfter = (ms: number) => (clock.advance(ms), bootstrap.askNext(), logged.at('info').length);
    expect([1_000_000, 100_000].map(asksAfter)).toEqual([1, 2]);
  });

  test('may say as much as the limit', async () => {
    const { core } = await bootstrapFrom(
      await webCache((_, response) => response.end('127.0.0.30:1\n'.padEnd(MAX_WEB_CACHE_BYTES))),
    );
    await until(() => core.discovery.hosts.size === 1);
  });

  test('that never answers is given up', async () => {
    let asked = false;
    const { clock, logged } = await bootstrapFrom(await webCache(() => (asked = true)));
    await until(() => asked);
    clock.advance(20_000);
    expect((await until(() => logged.at('warn')[0], 'a warning', 10_000)).reason).toBe('no answer in time');
  });

  test('is read in both versions, and names in it are not looked up', () => {
    const body = '\uFEFF127.0.0.30:1\r\nh|127.0.0.31:2|5\rU|http://name.invalid/|5\nname.invalid:3\nERROR\n';
    expect(parseWebCache(Buffer.from(body)).map(formatEndpoint)).toEqual(['127.0.0.30:1', '127.0.0.31:2']);
  });
});
