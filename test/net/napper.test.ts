import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import {
  AWAKE_FOR_DATAGRAMS_MS,
  AWAKE_FOR_OTHER_WORK_MS,
  Napper,
  QUIET_READS,
  SAFE_SHARE,
  SHORT_TIMER_MS,
} from '../../src/net/napper.js';
import { DATAGRAMS_PER_TURN, roomTakenBy, UdpBacklog } from '../../src/net/sockets/udp-backlog.js';

const PERIOD_MS = 25;
const DATAGRAM = Buffer.alloc(100);
const DATAGRAMS_IN_BUFFER = 300;

interface Turn {
  workMs?: number;
  links?: number;
  chunksEach?: number;
  datagrams?: number;
  otherEvents?: number;
}

/** An event loop whose turns the test writes. */
function fakeLoop() {
  const loop = { now: 1000, periodMs: PERIOD_MS, events: 0, hasBacklog: false, nextTimerAt: Infinity };
  let naps: { ms: number; next: () => void }[] = [];
  const backlog = new UdpBacklog(new VirtualClock(), DATAGRAMS_IN_BUFFER * roomTakenBy(DATAGRAM), () => undefined);
  const napper = new Napper({
    now: () => loop.now,
    nap(ms, next) {
      loop.now += ms;
      naps.push({ ms, next });
    },
    eventsSoFar: () => loop.events,
    hasBacklog: () => loop.hasBacklog,
    nextTimerAt: () => loop.nextTimerAt,
    periodMs: () => loop.periodMs,
  });

  /** Gives how long the node then napped. */
  async function turn({ workMs = 1, links = 10, chunksEach = 1, datagrams = 0, otherEvents = 0 }: Turn = {}) {
    const [before] = naps;
    naps = [];
    loop.now += workMs;
    loop.events += links + Math.min(1, datagrams) + otherEvents;
    for (let count = 0; count < links; count++) {
      const link = {};
      for (let chunk = 0; chunk < chunksEach; chunk++) napper.onRead(link);
    }
    for (let count = 0; count < datagrams; count++) {
      backlog.onDatagram(DATAGRAM);
      napper.onDatagram(backlog);
    }
    if (before) setImmediate(before.next);
    await nextTurn();
    return naps[0]?.ms ?? 0;
  }
  return Object.assign(loop, { turn });
}

async function busyLoop() {
  const loop = fakeLoop();
  await loop.turn({ links: QUIET_READS[1] + 1 });
  expect(await loop.turn()).toBeGreaterThan(0);
  return loop;
}

test('a quiet node never naps, not even for a short burst', async () => {
  const loop = fakeLoop();
  for (let count = 0; count < 300; count++)
    expect(await loop.turn({ links: 1, workMs: 1000 / QUIET_READS[0] })).toBe(0);
  for (let count = 1; count < QUIET_READS[1]; count++) expect(await loop.turn({ links: 1, workMs: 0 })).toBe(0);
});

test('a busy node naps for what its work leaves of each period', async () => {
  const loop = await busyLoop();
  for (const workMs of [1, 10, 24, 3]) expect(await loop.turn({ workMs })).toBe(PERIOD_MS - workMs);
  for (const workMs of [25, 80]) expect(await loop.turn({ workMs, links: 100 })).toBe(0);
  expect(await loop.turn({ workMs: 2 })).toBe(PERIOD_MS - 2);
});

test('it stops when the traffic does, and when the setting is 0', async () => {
  const [emptied, switchedOff] = [await busyLoop(), await busyLoop()];
  expect(await emptied.turn({ links: 0 })).toBe(0);
  switchedOff.periodMs = 0;
  for (const workMs of [0, 1, 0]) expect(await switchedOff.turn({ workMs })).toBe(0);
});

test('other work keeps it awake, even among links that read many chunks and datagrams at once', async () => {
  const loop = await busyLoop();
  const withOtherWork = { workMs: AWAKE_FOR_OTHER_WORK_MS - 1, chunksEach: 5, datagrams: 20, otherEvents: 1 };
  for (let count = 0; count < 20; count++) {
    expect(await loop.turn(withOtherWork)).toBe(0);
    expect(await loop.turn({ workMs: AWAKE_FOR_OTHER_WORK_MS - 1 })).toBe(0);
  }
  await loop.turn();
  expect(await loop.turn()).toBeGreaterThan(0);
});

test('work that waits for the next turn keeps it awake', async () => {
  const loop = await busyLoop();
  loop.hasBacklog = true;
  expect(await loop.turn()).toBe(0);
  loop.hasBacklog = false;
  expect(await loop.turn()).toBe(PERIOD_MS - 2);
});

test('it wakes once in a period for a short timer, and not for a longer one', async () => {
  const loop = await busyLoop();
  loop.nextTimerAt = loop.now + SHORT_TIMER_MS;
  expect(await loop.turn()).toBe(SHORT_TIMER_MS - 1);
  loop.nextTimerAt = loop.now + SHORT_TIMER_MS;
  expect(await loop.turn({ links: 0 })).toBe(PERIOD_MS - SHORT_TIMER_MS - 1);
  loop.nextTimerAt = loop.now + SHORT_TIMER_MS + 2;
  expect(await loop.turn()).toBe(PERIOD_MS - 1);
});

test('it reads every waiting datagram before it naps', async () => {
  const loop = await busyLoop();
  expect(await loop.turn({ datagrams: DATAGRAMS_PER_TURN })).toBe(0);
  expect(await loop.turn({ datagrams: DATAGRAMS_PER_TURN - 1 })).toBe(PERIOD_MS - 2);
});

test('it stays awake for a while when a nap has filled too much of the UDP buffer', async () => {
  const loop = await busyLoop();
  for (let read = 0; read <= SAFE_SHARE * DATAGRAMS_IN_BUFFER; read += DATAGRAMS_PER_TURN)
    await loop.turn({ datagrams: DATAGRAMS_PER_TURN });
  await loop.turn({ workMs: 0 });
  for (let ms = 10; ms < AWAKE_FOR_DATAGRAMS_MS; ms += 10) expect(await loop.turn({ workMs: 10 })).toBe(0);
  await loop.turn({ workMs: 10 });
  expect(await loop.turn()).toBeGreaterThan(0);
});
