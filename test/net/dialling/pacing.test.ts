import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { silentLog } from '../../../src/base/log.js';
import { Problems } from '../../../src/base/problems.js';
import { seededRandom } from '../../../src/base/random.js';
import { CALL_WINDOW_MS, CallPacer, TooSoon } from '../../../src/net/dialling/call-pacer.js';
import { retryAfterMs } from '../../../src/net/dialling/retry-after.js';
import { StandingLink } from '../../../src/net/dialling/standing-link.js';
import { Refusal } from '../../../src/net/handshake/refusal.js';
import { listen, startNode, startVirtualNode } from '../../support/node.js';
import { until } from '../../support/wait.js';

test.for([
  ['link', 2],
  ['connectBack', 5],
] as const)(
  "no pattern of %s calls, to any ports, fills gtk-gnutella's leaky count of %i a minute",
  ([kind, limit]) => {
    const property = fc.property(fc.array(fc.nat(40_000), { minLength: 20 }), (gaps) => {
      const clock = new VirtualClock();
      const pacer = new CallPacer(clock);
      let count = 0;
      for (const [port, gap] of gaps.entries()) {
        clock.advance(gap ** 2 / 40_000);
        count = Math.max(0, count - (gap ** 2 / 40_000 / 60_000) * limit);
        if (pacer.waitFor(kind, { ip: '203.0.113.9', port }) > 0) continue;
        pacer.take(kind, { ip: '203.0.113.9', port });
        expect(++count).toBeLessThanOrEqual(limit);
      }
    });
    fc.assert(property, { seed: 1 });
  },
);

test.for([
  [429, 'Banned for 5m 0s', undefined, 300],
  [429, 'Banned for 1h 2m', undefined, 3720],
  [429, 'Too Many Requests', undefined, 300],
  [429, 'Slow down', '40', 40],
  [429, 'Slow down', 'Thu, 01 Jan 2015 00:00:00 GMT', 300],
  [503, 'Full', '600', 600],
  [503, 'Full for 5m', 'soon', 0],
] as const)('%i %s with Retry-After %s asks for %i s', ([code, reason, header, seconds]) => {
  expect(retryAfterMs(code, reason, header)).toBeCloseTo(seconds * 1050);
});

test('no host can ask for more than a day', () => expect(retryAfterMs(429, '', '9'.repeat(400))).toBe(86_400_000));

describe('the node', () => {
  async function dialling() {
    const [node, host] = [await startVirtualNode(), await listen()];
    async function callAndHear(status: string) {
      const outcome = node.network.dial(host.address).catch((error) => error);
      (await host.next()).socket.write(`GNUTELLA/0.6 ${status}\r\n\r\n`);
      expect(await outcome).toMatchObject({ reason: 'refusedByPeer', wasHeard: true });
    }
    return { ...node, host, callAndHear };
  }

  test('makes no third call within a minute, and says when it can', async () => {
    const { network, clock, host, callAndHear } = await dialling();
    await callAndHear('503 Full');
    await callAndHear('503 Full');
    await expect(network.dial(host.address)).rejects.toThrow('try in 1m10s');
    clock.advance(CALL_WINDOW_MS);
    await callAndHear('503 Full');
    expect(host.callers).toHaveLength(3);
  });

  test('after a 429 calls no port of that address, not even back, until the ban is over', async () => {
    const { network, clock, host, stats, callAndHear } = await dialling();
    await callAndHear('429 Banned for 10m 0s');
    clock.advance(600_000);
    await expect(network.dial((await listen()).address)).rejects.toThrow(TooSoon);
    network.connectBack(host.address, '\n\n');
    expect(stats.drops.rateLimit).toBe(1);
    clock.advance(30_000);
    await callAndHear('503 Full');
  });

  test('calls back four times a minute at most', async () => {
    const { network, host, stats } = await dialling();
    for (let asked = 0; asked < 6; asked++) network.connectBack(host.address, '\n\n');
    await until(() => host.callers.length === 4);
    expect(stats.drops.rateLimit).toBe(2);
  });

  test('does not count a call that nothing took, nor one to its own kind', async () => {
    const [node, other, gone] = [await startNode(), await startNode(), await listen()];
    gone.close();
    for (let call = 0; call < 3; call++) {
      await expect(node.connect(gone.host)).rejects.toThrow('ECONNREFUSED');
      const peer = await node.connect({ host: '127.0.0.1', port: other.address.port });
      await until(() => other.core.peers.length === 1);
      node.drop(peer.id);
      await until(() => other.core.peers.length === 0);
    }
  });
});

describe('--connect', () => {
  /** The seconds between the first calls. */
  async function waits(count: number, dial: () => Promise<{ closed: Promise<void> }>, seed = 1) {
    const [clock, calls] = [new VirtualClock(), [] as number[]];
    const options = { clock, random: seededRandom(seed), log: silentLog, problems: new Problems(), name: 'host' };
    new StandingLink({ ...options, dial: () => (calls.push(clock.now()), dial()) });
    while (calls.length <= count) await nextTurn().then(() => clock.advance(1000));
    return calls.slice(1).map((at, index) => Math.round((at - calls[index]!) / 1000));
  }
  const refusal = (waitMs = 0) => Object.assign(new Refusal('refusedByPeer', 'no', waitMs), { wasHeard: true });

  test.for([
    ['refuses it', () => Promise.reject(refusal())],
    ['closes each link at once', async () => ({ closed: Promise.resolve() })],
  ] as const)('waits from 1 to 15 minutes, by chance, for a host that %s', async ([, dial]) => {
    const seen = await waits(7, dial);
    [1, 60, 120, 240, 480, 900, 900].forEach((seconds, call) => {
      expect(seen[call]).toSatisfy((waited) => waited >= 0.75 * seconds && waited <= seconds + 1);
    });
    expect(await waits(7, dial, 2)).not.toEqual(seen);
  });

  test.for([refusal(300_000), new TooSoon('203.0.113.9', 300_000)])('never waits less than is asked', async (error) => {
    for (const waited of await waits(3, () => Promise.reject(error)))
      expect(waited).toSatisfy((s) => s >= 300 && s <= 376);
  });
});
