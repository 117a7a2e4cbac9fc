import { describe, expect, it } from 'vitest';
import { MAX_PLACES_PER_ADDRESS } from '../../src/upload/queue/upload-queue.js';
import { busyRig, FILE_SIZE, OTHER_FILE, queueRig } from './support/queue-rig.js';

const PROTOCOLS = ['parq', 'active', 'passive'];

describe('an active-queuing client', () => {
  it('is told its position, the length, the limit and poll times that are shorter near the head', () => {
    const clients = busyRig({ uploadSlots: 3 }).crowd(60, 'active');
    expect(clients[0].told).toMatchObject({ position: 1, length: 1, limit: 3, retryAfter: 20, lifetime: 95 });
    expect(clients[4].told).toMatchObject({ position: 5, retryAfter: 60, lifetime: 135 });
    expect(clients[59].told).toMatchObject({ position: 60, retryAfter: 120, lifetime: 195 });
    expect(clients[59].connection.open).toBe(true);
  });

  it('keeps its place by polling between pollMin and pollMax', () => {
    const { crowd, wait } = busyRig();
    const [first] = crowd(1, 'active');
    for (const seconds of [20, 94]) {
      wait(seconds);
      crowd(1);
      expect(first.ask().reply.position).toBe(1);
    }
  });

  it('loses its place by polling too soon', () => {
    const { arrive, wait, queue } = busyRig();
    const client = arrive('active');
    wait(17);
    expect(client.ask()).toEqual({ outcome: 'refuse', why: 'tooSoon' });
    expect(queue.length).toBe(0);
  });

  it('loses its place and its connection at pollMax', () => {
    const { arrive, wait, queue } = busyRig();
    const client = arrive('active');
    wait(95);
    expect([queue.length, client.connection.open]).toEqual([0, false]);
  });

  it('loses its place by closing', () => {
    const { crowd, wait } = busyRig();
    const [first] = crowd(3, 'active');
    wait(20);
    first.disconnect();
    expect(first.ask().reply).toMatchObject({ position: 3, length: 3 });
  });

  it('goes to the back when it changes the file', () => {
    const { crowd, wait } = busyRig();
    const [first] = crowd(3, 'active');
    wait(20);
    expect(first.ask({ sha1: OTHER_FILE }).reply).toMatchObject({ position: 3, length: 3 });
  });
});

describe('a passive client', () => {
  it('is told to retry by the formula, capped at 250 s, and never keeps its connection', () => {
    const clients = busyRig().crowd(30, 'passive');
    expect([1, 2, 11, 12, 13, 20, 30].map((at) => clients[at - 1].told.retryAfter)).toEqual([
      30, 50, 230, 250, 250, 250, 250,
    ]);
    expect(clients.some(({ connection }) => connection.open)).toBe(false);
  });

  it('is known by its address, whatever the file and however soon it asks', () => {
    const { crowd, client } = busyRig();
    const [first] = crowd(2, 'passive');
    expect(client('passive', { ip: first.ip }).ask({ sha1: OTHER_FILE }).reply).toMatchObject({
      position: 1,
      length: 2,
    });
  });

  it('is remembered for 300 s after each request', () => {
    const { crowd, wait, queue } = busyRig();
    const [, second] = crowd(2, 'passive');
    wait(299);
    expect(second.ask().reply.position).toBe(2);
    wait(299);
    expect(queue.length).toBe(1);
    wait(1);
    expect(queue.length).toBe(0);
  });
});

describe('slots', () => {
  it('are given at once while they last', () => {
    const { client } = queueRig({ uploadSlots: 4 });
    const outcomes = [...PROTOCOLS, ...PROTOCOLS].map((protocol) => client(protocol).ask().outcome);
    expect(outcomes).toEqual(['serve', 'serve', 'serve', 'serve', 'wait', 'wait']);
  });

  it.each(PROTOCOLS)('wait for a %s client at the head: no newcomer or later client takes one', (protocol) => {
    const { arrive, client, holder, wait } = busyRig();
    const head = arrive(protocol);
    const second = arrive('parq');
    holder.disconnect();
    wait(60);
    expect(PROTOCOLS.map((other) => client(other).ask().outcome)).toEqual(['wait', 'wait', 'wait']);
    expect(second.ask().outcome).toBe('wait');
    expect(head.ask().outcome).toBe('serve');
  });

  it('pass to the next client when the head has gone', () => {
    const { arrive, holder, wait } = busyRig();
    arrive('active');
    const second = arrive('parq');
    holder.finish();
    wait(95);
    expect(second.ask().outcome).toBe('serve');
  });

  it('are kept one for each client at the head, so that a slow one does not idle them all', () => {
    const { crowd, holders, wait } = busyRig({ uploadSlots: 2 });
    const [first, second, third] = crowd(3);
    for (const holder of holders) holder.finish();
    wait(70);
    expect([third, second, first].map((client) => client.ask().outcome)).toEqual(['wait', 'serve', 'serve']);
  });

  it('follow a change of the setting', () => {
    const { arrive, settings, wait, crowd } = busyRig();
    const client = arrive('passive', { bytes: 10 });
    settings.uploadSlots = 2;
    wait(30);
    expect(client.ask().outcome).toBe('serve');
    crowd(1);
    settings.uploadSlots = 1;
    client.finish();
    expect(client.ask().reply.position).toBe(2);
  });
});

describe('after a finished range', () => {
  function rangeSent(protocol = 'active', bytes = 1000) {
    const rig = queueRig();
    const downloader = rig.arrive(protocol, { bytes });
    rig.crowd(1);
    downloader.finish();
    return { ...rig, downloader };
  }

  it.each(PROTOCOLS)('a %s client may ask for another without queuing', (protocol) => {
    const { downloader, wait, queue } = rangeSent(protocol);
    wait(9);
    expect(queue.slots.free).toBe(0);
    expect(downloader.ask().outcome).toBe('serve');
  });

  it('the slot is freed after 10 s, or when the connection closes', () => {
    const [slow, gone] = [rangeSent(), rangeSent()];
    slow.wait(10);
    gone.downloader.disconnect();
    expect([slow.queue.slots.free, gone.queue.slots.free]).toEqual([1, 1]);
    expect([slow.downloader.ask().reply.position, gone.downloader.ask().reply.position]).toEqual([2, 2]);
  });

  it('another file must queue, and a whole file has no follow-up', () => {
    expect(rangeSent().downloader.ask({ sha1: OTHER_FILE }).reply.position).toBe(2);
    expect(rangeSent('active', FILE_SIZE).downloader.ask().reply.position).toBe(2);
  });

  it.each([
    ['by fetching the file over and over', FILE_SIZE / 2, 0, 3],
    ['with tiny ranges and long pauses', 1, 9, 6],
  ])('the slot cannot be held for ever %s', (_, bytes, pause, followUps) => {
    const { downloader, wait } = rangeSent('active', bytes);
    for (let i = 0; i < followUps; i++) {
      wait(pause);
      expect(downloader.ask().outcome).toBe('serve');
      downloader.finish();
    }
    wait(pause);
    expect(downloader.ask().outcome).toBe('wait');
  });
});

describe('limits', () => {
  it('the queue holds 5,000, refuses the next of any kind, and still serves those in it', () => {
    const { crowd, client, queue, wait } = busyRig();
    const [first] = crowd(4999);
    expect(queue.full).toBe(false);
    expect(client('parq').ask().reply.position).toBe(5000);
    expect(queue.full).toBe(true);
    for (const protocol of PROTOCOLS) expect(client(protocol).ask()).toEqual({ outcome: 'refuse', why: 'queueFull' });
    wait(30);
    expect(first.ask().reply.position).toBe(1);
  });

  it('with no queue, the node is full only while its slots are', () => {
    const { queue, client } = queueRig({ uploadQueue: 0 });
    expect(queue.full).toBe(false);
    expect([client('parq').ask().outcome, client('parq').ask().why, queue.full]).toEqual(['serve', 'queueFull', true]);
  });

  it.each([
    ['an IPv4 address', () => '203.0.113.9'],
    ['an IPv6 /64', (n) => `2001:db8::${n + 1}`],
  ])('%s has 8 places, and cannot move more there', (_, ipOf) => {
    const { client, arrive, wait } = busyRig();
    const elsewhere = arrive('parq');
    for (let n = 0; n < MAX_PLACES_PER_ADDRESS; n++) {
      expect(client(n % 2 ? 'parq' : 'active', { ip: ipOf(n) }).ask().outcome).toBe('wait');
    }
    expect(client('passive', { ip: ipOf(8) }).ask().why).toBe('addressLimit');
    expect(client('passive').ask().outcome).toBe('wait');
    wait(30);
    expect(elsewhere.ask({ ip: ipOf(8) }).why).toBe('addressLimit');
  });

  it('no timer outlives the clients, or a stop', () => {
    for (const end of [(rig) => rig.wait(3600), (rig) => rig.queue.stop()]) {
      const rig = busyRig();
      for (const protocol of PROTOCOLS) rig.crowd(40, protocol);
      end(rig);
      expect(rig.clock.pendingTimers).toBe(0);
    }
  });
});
