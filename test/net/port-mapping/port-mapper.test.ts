// The routers here are objects, and nothing is sent.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { Problems } from '../../../src/base/problems.js';
import { PortMapper } from '../../../src/net/port-mapping/port-mapper.js';
import { UpnpRefusal } from '../../../src/net/port-mapping/upnp-service.js';
import { OwnAddress } from '../../../src/routing/hosts/own-address.js';
import { recordingLog } from '../../support/node.js';

const GRANT = { outsideIp: '203.0.113.1', outsidePort: 6346, leaseSeconds: 120 };

function mapping(map, { ip = '0.0.0.0', unmap = async () => undefined } = {}) {
  const [clock, logged, askedAt] = [new VirtualClock(), recordingLog(), [] as number[]];
  const router = { name: 'Test', map: () => (askedAt.push(clock.now() / 1000), map()), unmap };
  const host = {
    clock,
    ownAddress: new OwnAddress({ ip, port: 6346 }, undefined),
    reachability: { retestSoon() {} },
    problems: new Problems(),
  };
  const mapper = new PortMapper(host, [router], logged.log);
  async function run(seconds: number) {
    for (; seconds > 0; seconds--) await nextTurn().then(() => clock.advance(1000));
  }
  return { problems: host.problems, mapper, logged, askedAt, run };
}

test('renews at half of the lease that was granted, and logs the mapping once', async () => {
  const { askedAt, logged, run } = mapping(async () => GRANT);
  await run(150);
  expect([askedAt, logged.lines.length]).toEqual([[0, 60, 120], 1]);
});

test('asks a silent router ever more rarely, and warns once', async () => {
  const { askedAt, logged, run, problems } = mapping(() => Promise.reject(new Error('no answer')));
  await run(300);
  expect([askedAt, logged.at('warn').length]).toEqual([[0, 15, 45, 105, 225], 1]);
  expect(problems.current).toMatchObject([{ kind: 'portNotMapped', what: expect.stringContaining('no answer') }]);
});

test('does not back off while there is no network, and ends the problem when the router answers', async () => {
  const offline = Object.assign(new Error('no route'), { code: 'ENETUNREACH' });
  let asks = 0;
  const { askedAt, run, problems } = mapping(() => (++asks > 3 ? GRANT : Promise.reject(offline)));
  await run(50);
  expect([askedAt, problems.current]).toEqual([[0, 15, 30, 45], []]);
});

test('suggests another port when another machine has this one', async () => {
  const { problems, run } = mapping(() => Promise.reject(new UpnpRefusal(718)));
  await run(1);
  expect(problems.current).toMatchObject([{ remedy: expect.stringContaining('--public-address :PORT') }]);
});

test('warns of a second NAT', async () => {
  const { logged, run } = mapping(async () => ({ ...GRANT, outsideIp: '100.64.0.9' }));
  await run(1);
  expect(logged.at('warn')).toMatchObject([{ message: expect.stringContaining('itself behind a NAT') }]);
});

test.for(['127.0.0.1', '2001:db8::1'])('asks nothing for a node on %s', (ip) => {
  const { askedAt, mapper } = mapping(async () => GRANT, { ip });
  expect([askedAt, mapper.state]).toEqual([[], expect.stringContaining('cannot forward')]);
});

test('removes a mapping that is granted while it stops, and does not wait for ever for that', async () => {
  let [grant, removals, isStopped] = [undefined, 0, false];
  const { mapper, run } = mapping(() => new Promise((resolve) => (grant = resolve)), {
    unmap: () => new Promise(() => removals++),
  });
  void mapper.stop().then(() => (isStopped = true));
  grant(GRANT);
  await run(4);
  expect([removals, isStopped]).toEqual([1, true]);
});
