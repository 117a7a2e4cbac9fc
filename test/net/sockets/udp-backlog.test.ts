import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { DATAGRAMS_PER_TURN, roomTakenBy, UdpBacklog } from '../../../src/net/sockets/udp-backlog.js';

const DATAGRAM = Buffer.alloc(30);
const TURNS_IN_BUFFER = 10;

/** For 10 s, nearly every turn leaves datagrams unread. Each `turnsInARow`th empties the socket. */
async function overruns(turnsInARow: number) {
  const clock = new VirtualClock();
  let count = 0;
  const backlog = new UdpBacklog(clock, TURNS_IN_BUFFER * DATAGRAMS_PER_TURN * roomTakenBy(DATAGRAM), () => count++);
  for (let turn = 1; turn <= 1000; turn++) {
    const datagrams = turn % turnsInARow === 0 ? 1 : DATAGRAMS_PER_TURN;
    for (let read = 0; read < datagrams; read++) backlog.onDatagram(DATAGRAM);
    clock.advance(10);
    await nextTurn();
  }
  return count;
}

test('a node that catches up before the buffer can have filled is not overrun, however often it is behind', async () => {
  expect(await overruns(TURNS_IN_BUFFER)).toBe(0);
});

test.for([5 * TURNS_IN_BUFFER, Infinity])('one that catches up only every %d turns is', async (turnsInARow) => {
  expect(await overruns(turnsInARow)).toBeGreaterThan(0);
});
