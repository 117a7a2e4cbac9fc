import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import type { VirtualClock } from '../../../src/base/clock.js';
import { silentLog } from '../../../src/base/log.js';
import { Bootstrap } from '../../../src/net/dialling/bootstrap.js';
import { TooSoon } from '../../../src/net/dialling/call-pacer.js';
import { Dialer } from '../../../src/net/dialling/dialer.js';
import { ALONE_FOR_MS, watchIsolation } from '../../../src/net/dialling/isolation-watch.js';
import { PeerFinder } from '../../../src/net/dialling/peer-finder.js';
import { StandingLink } from '../../../src/net/dialling/standing-link.js';
import { Refusal } from '../../../src/net/handshake/refusal.js';
import type { Endpoint } from '../../../src/wire/address.js';
import { muidOf } from '../../../src/wire/message.js';
import { encodePong } from '../../../src/wire/ping-pong.js';
import { Rig } from '../../support/core-rig.js';
import { listen, openUdp, recordingLog, startNode, startVirtualNode } from '../../support/node.js';
import { until } from '../../support/wait.js';

const failure = (code: string) => Object.assign(new Error(code), { code });

async function runUntil(clock: VirtualClock, condition: () => unknown) {
  while ((await nextTurn(), !condition() && clock.now() < 3_600_000)) clock.advance(1000);
}

describe('--join', () => {
  /** The seconds from the network's return until the one live host, which is the best known, is called. */
  async function rejoin(code: string, awayMs: number, others: number) {
    const { core, clock } = await startVirtualNode();
    for (let port = 2; port < others + 2; port++)
      core.discovery.hosts.add({ ip: '127.0.0.30', port, verified: false, osqh: false });
    core.discovery.hosts.add({ ip: '127.0.0.30', port: 1, verified: true, osqh: true });
    let linkedAt: number | undefined;
    const dial = async ({ port }: Endpoint) => {
      if (clock.now() < awayMs) throw failure(code);
      if (port !== 1) throw failure('ECONNREFUSED');
      linkedAt ??= clock.now();
    };
    new PeerFinder(core, { dial, bootstrap: () => undefined });
    await runUntil(clock, () => linkedAt);
    return (linkedAt! - awayMs) / 1000;
  }

  test.for([
    ['no route for 3 s', 'ENETUNREACH', 3000, 0, 1],
    ['no descriptors for a minute', 'EMFILE', 60_000, 0, 1],
    ['no route for 3 s, with 500 dead hosts to try', 'ENETUNREACH', 3000, 500, 12],
    ['no route for 30 s, with 500 dead hosts to try', 'ENETUNREACH', 30_000, 500, 32],
    ['a router whose uplink is down for 30 s', 'ETIMEDOUT', 30_000, 0, 20],
  ] as const)('calls its best host soon after %s', async ([, code, awayMs, others, seconds]) => {
    expect(await rejoin(code, awayMs, others)).toBeLessThanOrEqual(seconds);
  });

  test('calls every one of 100 hosts soon after a time with no route, since the best may be dead', async () => {
    const { core, clock } = await startVirtualNode();
    for (let port = 1; port <= 100; port++)
      core.discovery.hosts.add({ ip: '127.0.0.30', port, verified: false, osqh: false });
    const reached: number[] = [];
    const dial = async ({ port }: Endpoint) => {
      if (clock.now() < 60_000) throw failure('ENETUNREACH');
      reached.push(port);
      throw failure('ECONNREFUSED');
    };
    new PeerFinder(core, { dial, bootstrap: () => undefined });
    await runUntil(clock, () => clock.now() >= 95_000);
    expect([reached.length, new Set(reached).size]).toEqual([100, 100]);
  });

  test('does not back off from a host cache whose name is not found', async () => {
    const { core, clock } = await startVirtualNode();
    const resolve = vi.fn(() => Promise.reject(failure('ENOTFOUND')));
    const bootstrap = new Bootstrap(core, ['cache.test:1'], resolve, silentLog);
    await runUntil(clock, () => (clock.now() < 600_000 ? bootstrap.askNext() : true));
    expect(resolve.mock.calls.length).toBeGreaterThanOrEqual(19);
    expect(resolve.mock.calls.length).toBeLessThanOrEqual(20);
  });

  test('gets past hosts that there is never a route to', async () => {
    const { core, clock } = await startVirtualNode();
    for (let port = 1; port <= 90; port++)
      core.discovery.hosts.add({ ip: '127.0.0.30', port, verified: false, osqh: false });
    const called = new Set<number>();
    const dial = ({ port }: Endpoint) => (called.add(port), Promise.reject(failure('ENETUNREACH')));
    new PeerFinder(core, { dial, bootstrap: () => undefined });
    await runUntil(clock, () => called.size === 90);
    expect(clock.now()).toBeLessThanOrEqual(30_000);
  });

  test('asks a host cache at each of its addresses as soon as its name resolves, and says so meanwhile', async () => {
    const [{ core, clock, address }, cache, logged] = [await startVirtualNode(), await openUdp(), recordingLog()];
    const resolve = async () => {
      if (clock.now() < 600_000) throw failure('EAI_AGAIN');
      return [{ ip: '127.0.0.2', port: cache.address.port }, cache.address];
    };
    const bootstrap = new Bootstrap(core, ['cache.test:1'], resolve, logged.log);
    onTestFinished(() => bootstrap.stop());
    await runUntil(clock, () => (clock.now() < 599_000 ? bootstrap.askNext() : true));
    expect(core.problems.current).toMatchObject([{ kind: 'bootstrapFailed' }]);
    expect([logged.at('info').length, logged.at('warn').length]).toEqual([1, 1]);

    clock.advanceTo(604_000);
    bootstrap.askNext();
    const ping = await cache.take('ping');
    cache.send(encodePong({ muid: muidOf(ping) }, { host: cache.address, ultrapeer: true }), address);
    await until(() => core.problems.current.length === 0);
  });
});

describe('--connect', () => {
  function standing(dial: () => Promise<{ closed: Promise<void> }>) {
    const { clock, core } = new Rig();
    const [{ problems, random }, calls] = [core, [] as number[]];
    const link = new StandingLink({
      clock,
      random,
      problems,
      log: silentLog,
      name: 'friend:1',
      dial: () => (calls.push(clock.now()), dial()),
    });
    return { clock, problems, calls, link };
  }

  test('does not back off while its calls never leave, and is a problem until it has its link', async () => {
    let isAway = true;
    const { clock, problems, calls } = standing(async () => {
      if (isAway) throw failure('ENETUNREACH');
      return { closed: new Promise(() => undefined) };
    });
    await runUntil(clock, () => clock.now() >= 120_000);
    expect(problems.current).toMatchObject([
      { kind: 'connectFailing', subject: 'friend:1', remedy: expect.stringContaining('network connection') },
    ]);
    isAway = false;
    await runUntil(clock, () => problems.current.length === 0);
    expect(calls.at(-1)).toBeLessThanOrEqual(124_000);
  });

  test.for([
    ['is full', () => Promise.reject(new Refusal('refusedByPeer', '503 Full')), 1],
    ['asked an earlier run for a rest', () => Promise.reject(new TooSoon('192.0.2.1', 600_000)), 1],
    ['closes each link at once', async () => ({ closed: Promise.resolve() }), 1],
    ['has dialled us already', () => Promise.reject(new Refusal('refusedByPeer', '409 Already connected')), 0],
  ] as const)('to a host that %s is a problem if that leaves no link, until it is stopped', async ([, dial, count]) => {
    const { clock, problems, calls, link } = standing(dial);
    await runUntil(clock, () => calls.length === 2);
    expect(problems.current).toHaveLength(count);
    link.stop();
    expect(problems.current).toEqual([]);
  });

  test("passes over a name's blocked and shut addresses, and one that refused the last time", async () => {
    const [node, full] = [await startNode(), await listen('127.0.0.4')];
    const { port } = full.address;
    const [blocked, good] = [await listen('127.0.0.3', port), await listen('127.0.0.5', port)];
    node.ban('127.0.0.3');
    vi.spyOn(node.network, 'resolve').mockImplementation(async () =>
      [2, 3, 4, 5].map((n) => ({ ip: `127.0.0.${n}`, port })),
    );
    const dialer = new Dialer(node.network, node.clock, undefined);
    const refused = expect(dialer.dial({ host: 'friend.test', port })).rejects.toThrow('503');
    (await full.next()).socket.write('GNUTELLA/0.6 503 Full\r\n\r\n');
    await refused;
    const [{ peer }] = await Promise.all([
      dialer.dial({ host: 'friend.test', port }),
      good.next().then((caller) => caller.answer()),
    ]);
    expect([peer.info.remote, blocked.callers]).toEqual([good.address, []]);
  });
});

test.for([
  [{}, /dials nobody/],
  [{ join: true }, /keeps dialling/],
] as const)('a node with %j and no ultrapeer has a problem until it gets one', ([settings, remedy]) => {
  const rig = new Rig(settings);
  watchIsolation(rig.core);
  const after = (ms: number) => (rig.advance(ms), rig.core.problems.current);
  rig.leaf();
  expect(after(ALONE_FOR_MS - 1)).toEqual([]);
  expect(after(1)).toMatchObject([{ kind: 'noUltrapeer', remedy: expect.stringMatching(remedy) }]);
  rig.ultrapeer();
  expect(after(1000)).toEqual([]);
});
