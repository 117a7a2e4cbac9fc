import { expect, it } from 'vitest';
import { History, POINTS_PER_RANGE, SAMPLE_MS } from '../../../src/admin/status-page/history.js';
import { VirtualClock } from '../../../src/base/clock.js';
import { addNeighbours, simulatedConsole } from '../support.js';

const [MINUTE, HOUR] = [60_000, 3_600_000];

async function newHistory() {
  const { core, clock, statistics } = await simulatedConsole();
  return { core, clock, history: new History(clock, statistics) };
}

it('shows counters as rates, and peers as they are', async () => {
  const { core, clock, history } = await newHistory();
  expect(history.latest).toBeNull();
  const mesh = addNeighbours(core);
  const muid = mesh.query();
  const size = mesh.hit(muid);
  clock.advance(500);
  mesh.claim(muid);
  core.stats.socketBytes.read += 5000;
  clock.advanceTo(2 * SAMPLE_MS + 1000);
  expect(history.timeline('hour')).toMatchObject({
    agesMs: [SAMPLE_MS + 1000, 1000],
    series: { tcpIn: [500, 0], keptOffTcp: [size / 10, 0], queries: [0.1, 0], ultrapeers: [2, 2] },
  });
});

it("averages the day's points, so that a burst keeps its bytes", async () => {
  const { core, clock, history } = await newHistory();
  core.stats.socketBytes.written += 240_000;
  clock.advance(4 * MINUTE);
  core.stats.socketBytes.written += 30_000;
  clock.advance(MINUTE);
  expect(history.timeline('day')).toMatchObject({ agesMs: [MINUTE, 0], series: { tcpOut: [1000, 500] } });
});

it('forgets what is older than the hour and the day', async () => {
  // A clock and counters of its own: a day of the core's ticks and snapshots would take seconds.
  const [clock, snapshot] = [new VirtualClock(), (await simulatedConsole()).statistics()];
  const history = new History(clock, () => snapshot);
  snapshot.traffic.socketBytes.in += 2_400_000;
  const peak = (range) => Math.max(...history.timeline(range).series.tcpIn);
  clock.advanceTo(HOUR);
  expect([peak('hour'), peak('day')]).toEqual([240_000, 10_000]);
  clock.advanceTo(24 * HOUR);
  expect([peak('hour'), peak('day')]).toEqual([0, 10_000]);
  clock.advanceTo(25 * HOUR);
  expect(peak('day')).toBe(0);
  for (const range of ['hour', 'day'] as const) expect(history.timeline(range).agesMs).toHaveLength(POINTS_PER_RANGE);
});

it('leaves no timer behind', async () => {
  const { clock, history } = await newHistory();
  const before = clock.pendingTimers;
  history.stop();
  expect(clock.pendingTimers).toBe(before - 1);
});
