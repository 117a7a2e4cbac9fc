import { describe, expect, it } from 'vitest';
import { busyRig, OTHER_FILE } from './support/queue-rig.js';

const NODE = { ip: '203.0.113.9', port: 6346 };
const reachable = { ip: NODE.ip, node: NODE };

describe('a PARQ client', () => {
  it('is told its position, the length, an ETA, a lifetime and a 128-bit ID of its own', () => {
    const { arrive } = busyRig();
    const [first, , third] = [5000, 7000, 9000].map((bytes) => arrive('parq', { bytes }));
    expect(third.told).toMatchObject({ position: 3, length: 3, eta: 12, lifetime: 300, retryAfter: 70 });
    expect(third.told.id).toMatch(/^[0-9a-f]{32}$/);
    expect(third.told.id).not.toBe(first.told.id);
  });

  it('waits 30 + 20 x (position - 1) s up to position 20, then 600, always within its lifetime', () => {
    const told = busyRig()
      .crowd(60)
      .map((client) => client.told);
    expect([1, 2, 14, 20, 21, 60].map((at) => told[at - 1].retryAfter)).toEqual([30, 50, 290, 410, 600, 600]);
    expect(told.filter(({ lifetime, retryAfter }) => lifetime < retryAfter + 90)).toEqual([]);
  });

  it('keeps its connection in the first 50 places only, also once it has moved up to them', () => {
    const { crowd, wait } = busyRig();
    const clients = crowd(52);
    expect(clients.map(({ connection }) => connection.open)).toEqual([...Array(50).fill(true), false, false]);
    wait(600);
    expect(clients[51].ask()).toMatchObject({ keepsConnection: true, reply: { position: 33 } });
  });

  it('keeps its ID and is served at the head', () => {
    const { arrive, holder, wait, queue } = busyRig();
    const client = arrive('parq');
    const { id } = client.told;
    wait(30);
    expect(client.ask().reply).toMatchObject({ id, position: 1 });
    holder.finish();
    wait(30);
    expect(client.ask()).toEqual({ outcome: 'serve' });
    expect([queue.length, queue.line.departures.served]).toEqual([0, 1]);
  });

  it('loses its place by asking too soon, on any connection, but not by rounding to seconds', () => {
    const { crowd, wait, queue } = busyRig();
    const [rounding, hasty, reconnecting] = crowd(3);
    wait(29);
    expect(rounding.ask().outcome).toBe('wait');
    wait(18);
    expect(hasty.ask()).toEqual({ outcome: 'refuse', why: 'tooSoon' });
    reconnecting.disconnect();
    expect(reconnecting.ask()).toEqual({ outcome: 'refuse', why: 'tooSoon' });
    expect(queue.length).toBe(1);
  });

  it('loses its place by naming a position other than the last one it was told', () => {
    const { crowd, wait, queue } = busyRig();
    const [first, second, third] = crowd(3);
    wait(70);
    expect(first.ask({ position: 2 })).toEqual({ outcome: 'refuse', why: 'wrongPosition' });
    expect(second.ask({ position: 1 })).toEqual({ outcome: 'refuse', why: 'wrongPosition' });
    expect(third.ask({ position: 3 }).reply.position).toBe(1);
    expect(queue.length).toBe(1);
  });

  it('goes to the back with an ID that the node does not know', () => {
    const { crowd, client } = busyRig();
    crowd(2);
    const { reply } = client('parq').ask({ id: 'f'.repeat(32), position: 1 });
    expect(reply.position).toBe(3);
    expect(reply.id).not.toBe('f'.repeat(32));
  });

  it('keeps its place for 300 s after a broken connection, each time, and no longer', () => {
    const { crowd, wait, queue } = busyRig();
    const [client] = crowd(1);
    const { id } = client.told;
    for (let breaks = 0; breaks < 3; breaks++) {
      wait(100);
      client.disconnect();
      wait(299);
      expect(client.ask().reply).toMatchObject({ id, position: 1 });
    }
    wait(100);
    client.disconnect();
    wait(300);
    expect(queue.length).toBe(0);
  });

  it('may reconnect within 300 s, or honour a longer Retry-After', () => {
    const { crowd, wait } = busyRig();
    const [early, patient] = crowd(31).slice(29);
    const ids = [early.told.id, patient.told.id];
    early.disconnect();
    patient.disconnect();
    wait(200);
    expect(early.ask().reply.id).toBe(ids[0]);
    wait(400);
    expect(patient.ask().reply.id).toBe(ids[1]);
  });

  it('keeps its place from a new address, and its old connection is closed', () => {
    const { arrive, client, wait, queue } = busyRig();
    const before = arrive('parq');
    wait(30);
    const after = client('parq');
    expect(after.ask({ id: before.told.id.toUpperCase(), position: 1 }).reply.id).toBe(before.told.id);
    expect([before.connection.open, after.connection.open]).toEqual([false, true]);
    expect([queue.line.countAt(before.ip), queue.line.countAt(after.ip)]).toEqual([0, 1]);
  });

  it('keeps its place when it changes the file', () => {
    const { crowd, wait } = busyRig();
    const [first] = crowd(3);
    wait(30);
    expect(first.ask({ sha1: OTHER_FILE }).reply).toMatchObject({ position: 1, length: 3 });
  });
});

describe('when a lifetime runs out', () => {
  it('a client with no X-Node is dropped', () => {
    const { arrive, wait, queue, callbacks } = busyRig();
    const client = arrive('parq');
    wait(299);
    expect(queue.length).toBe(1);
    wait(1);
    expect([queue.length, client.connection.open, callbacks]).toEqual([0, false, []]);
  });

  it('X-Node is called back, and an answer keeps the place, again and again', () => {
    const { arrive, wait, callbacks } = busyRig();
    const client = arrive('parq', reachable);
    const { id } = client.told;
    for (const round of [1, 2]) {
      wait(299);
      expect(callbacks).toHaveLength(round - 1);
      wait(1);
      expect(callbacks[round - 1]).toMatchObject({ id, target: NODE });
      expect(client.ask().reply).toMatchObject({ id, position: 1 });
    }
  });

  it('the callback comes 300 s after a broken connection', () => {
    const { arrive, wait, callbacks } = busyRig();
    const client = arrive('parq', reachable);
    wait(20);
    client.disconnect();
    wait(330);
    expect(callbacks.map(({ at }) => at)).toEqual([320_000]);
  });

  it('an X-Node at another address than the request is never called', () => {
    const { arrive, wait, queue, callbacks } = busyRig();
    arrive('parq', { ip: '203.0.113.10', node: NODE });
    wait(300);
    expect([queue.length, callbacks]).toEqual([0, []]);
  });

  it('a callback that is ignored, or cannot connect, frees the place', () => {
    const { arrive, wait, queue, callbacks } = busyRig();
    arrive('parq', reachable);
    arrive('parq', reachable);
    wait(300);
    callbacks[0].onUnreachable();
    wait(59);
    expect(queue.length).toBe(1);
    wait(1);
    callbacks[1].onUnreachable();
    expect([queue.length, queue.line.departures.callbackUnanswered]).toEqual([0, 2]);
  });

  it('a failed callback does not harm a client that has asked meanwhile', () => {
    const { arrive, wait, queue, callbacks } = busyRig();
    const client = arrive('parq', reachable);
    wait(301);
    client.ask();
    callbacks[0].onUnreachable();
    expect(queue.length).toBe(1);
  });

  it('many callbacks are spread out, 5 a second', () => {
    const { client, wait, callbacks } = busyRig();
    for (let i = 0; i < 120; i++) {
      const next = client('parq');
      next.ask({ node: { ip: next.ip, port: 1 } });
    }
    wait(899);
    callbacks.length = 0;
    wait(11);
    expect(callbacks).toHaveLength(55);
    wait(10);
    expect(callbacks).toHaveLength(100);
  });
});
