// What the soak found: a small Buffer that is kept holds on to the whole 8 KiB slab that it was cut from.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { systemRandom } from '../../src/base/random.js';
import { Claimer } from '../../src/osqh/claimer.js';
import { ReliableUdp } from '../../src/udp/reliable-udp.js';
import { UdpSender } from '../../src/udp/udp-sender.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

function bufferBytes() {
  collectGarbage();
  collectGarbage();
  return process.memoryUsage().arrayBuffers;
}

test("a claim's session keeps neither its token's slab nor its claim's", () => {
  const clock = new VirtualClock();
  const udp = new UdpSender({ families: [4], send: (_datagram, _to, done) => done(true) }, clock, 1 << 30);
  const reliable = new ReliableUdp(udp, clock, systemRandom);
  const claimer = new Claimer(clock, systemRandom, reliable);
  const [sessions, before] = [2000, bufferBytes()];
  for (let port = 1; port <= sessions; port++) {
    const indication = { kind: 'indication', count: 1, flags: 1, secure: true } as const;
    claimer.onIndication(Buffer.alloc(33), indication, { ip: '192.0.2.1', port }, false);
    // Other traffic uses up the rest of the slab.
    Buffer.allocUnsafe(4000);
    Buffer.allocUnsafe(4000);
  }
  clock.advance(10_000);
  expect((bufferBytes() - before) / sessions).toBeLessThan(500);
  expect(claimer.checkUdpHit(Buffer.alloc(50), { ip: '192.0.2.1', port: 1 })).toBe('badToken');
});
