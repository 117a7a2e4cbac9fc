import { Socket } from 'node:net';
import { expect, test } from 'vitest';
import { BURST_SECONDS } from '../../../src/base/bandwidth-cap.js';
import { seededRandom } from '../../../src/base/random.js';
import { TcpMeter } from '../../../src/net/caps/tcp-meter.js';
import { LinkWriter } from '../../../src/net/link/link-writer.js';
import { WriteScheduler } from '../../../src/net/link/write-scheduler.js';
import { FrameReader } from '../../../src/wire/frame-reader.js';
import { ACKNOWLEDGED_OOB, hit, nameOf, serialOf } from '../../support/core-messages.js';
import { Search } from '../../support/core-search.js';

const CAP = 16_384;
const SECONDS = 15;
const HIT_BYTES = 1000;

/** Hits at `load` times the cap, for a querier behind a link with a real send queue. `loss` is that of UDP. */
function run(osqh: boolean, load: number, loss: number) {
  const search = new Search({ osqh, bandwidth: CAP, flags: ACKNOWLEDGED_OOB, secure: true });
  const { core, clock } = search;
  const random = seededRandom(1);
  const byUdp = search.attach('gtk-gnutella', (deliver) => random.fraction() >= loss && clock.after(20, deliver));
  const byTcp = [];
  const frames = new FrameReader((message) => nameOf(message) === 'hit' && byTcp.push(serialOf(message)));
  const socket = Object.assign(new Socket(), { write: (bytes) => (frames.push(bytes), true) });
  const writer = new LinkWriter(socket, {
    clock,
    scheduler: new WriteScheduler(clock, core.bandwidth),
    profile: 'leaf',
    deflate: false,
    socketBytes: { written: 0 },
    meter: new TcpMeter(core.traffic, 'links', socket),
    onStalled: expect.unreachable,
  });
  search.upstream.peer.link = writer;

  const offered = Math.round((load * CAP * SECONDS) / HIT_BYTES);
  for (let count = 0; count < offered; count++) {
    search.downstream.send(hit(search.ask(), { xml: random.bytes(HIT_BYTES - 70) }));
    clock.advance((1000 * SECONDS) / offered);
  }
  const sentBytes = core.traffic.sent.links + core.traffic.sent.udp;
  clock.advance(30_000);
  const arrived = new Set([...byTcp, ...byUdp.map(({ bytes }) => serialOf(bytes))]).size;
  return { offered, arrived, byUdp: byUdp.length, sentBytes };
}

test.for([
  [0.3, 0],
  [0.9, 0],
  [0.9, 0.3],
  [0.9, 1],
  [1.5, 0],
  [4, 0],
])(
  'with hits at %f times the cap and %f of UDP lost, the cap holds and as many arrive as by TCP alone',
  ([load, loss]) => {
    const [shortcut, tcpOnly] = [run(true, load, loss), run(false, load, loss)];
    expect(shortcut.sentBytes).toBeLessThan(CAP * (SECONDS + 2 * BURST_SECONDS));
    expect(shortcut.arrived).toBeGreaterThanOrEqual(tcpOnly.arrived);
    expect(tcpOnly.arrived === tcpOnly.offered).toBe(load < 2);
    if (load < 0.5) expect(shortcut.byUdp).toBe(shortcut.offered);
  },
);
