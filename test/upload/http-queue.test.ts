import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { PUSH_BURST, PUSH_BURST_PER_ADDRESS } from '../../src/upload/caller.js';
import { until } from '../support/wait.js';
import { holdSlot, listenForCalls, ticketOf } from './support/http-client.js';
import { LARGE, shareFiles, urlOf } from './support/sharing-rig.js';

const TEXT = 'worth the wait';
const PATH = urlOf(TEXT);

async function busyNode(settings?) {
  const rig = await shareFiles({ large: LARGE, 'prize.txt': TEXT }, { uploadSlots: 1, ...settings });
  const holder = await holdSlot(rig.port, '/files/pub/large');
  const freeSlot = () => (holder.destroy(), until(() => rig.sharing.stats().slotsUsed === 0));
  return { ...rig, freeSlot };
}

describe('over HTTP', () => {
  it('the three kinds wait in one queue, each with its own headers, and are served in turn', async () => {
    const { client, get, clock, freeSlot, sharing } = await busyNode();
    const [parq, active, passive] = [await client(), await client(), await client('127.0.0.2')];
    const first = await parq.get(PATH, { 'X-Queue': '1.3' });
    expect(first).toMatchObject({ status: 503, headers: { 'x-queue': '1.0', 'retry-after': '30' } });
    expect(first.headers['x-queued']).toMatch(/^position=1; length=1; ETA=[1-9]\d*; lifetime=300; ID=[0-9a-f]{32}$/);
    const second = await active.get(PATH, { 'X-Queue': '0.1' });
    expect(second.headers['x-queue']).toBe('position=2,length=2,limit=1,pollMin=30,pollMax=105');
    const { headers } = await passive.get(PATH);
    expect([headers['retry-after'], headers['x-queue'], headers['x-queued']]).toEqual(['70', undefined, undefined]);
    await passive.closed();

    await freeSlot();
    expect(sharing.queue()).toMatchObject([
      { position: 1, protocol: 'parq', file: 'pub/prize.txt', connected: true, slotReserved: true },
      { position: 2, protocol: 'active', connected: true, slotReserved: false },
      { position: 3, protocol: 'passive', ip: '127.0.0.2', connected: false },
    ]);
    clock.advance(30_000);
    expect((await get(PATH, {}, '127.0.0.2')).status).toBe(503);
    expect(String((await parq.get(PATH, ticketOf(first).headers)).body)).toBe(TEXT);
    expect(String((await active.get(PATH, { 'X-Queue': '0.1' })).body)).toBe(TEXT);
    expect(String((await get(PATH, {}, '127.0.0.2')).body)).toBe(TEXT);
  });

  it('the 51st PARQ client is closed and the 50th is not', async () => {
    const { get } = await busyNode();
    const replies = [];
    for (let n = 1; n <= 51; n++) replies.push(await get(PATH, { 'X-Queue': '1.0' }, `127.0.1.${n}`));
    expect(replies.slice(49).map(({ headers }) => headers.connection)).toEqual(['keep-alive', 'close']);
  });

  it("a waiting connection outlasts the server's idle limit", async () => {
    const { client, sharing } = await busyNode({ keepAliveTimeout: 1 });
    const [waiting, idle] = [await client(), await client()];
    await waiting.get(PATH, { 'X-Queue': '0.1' });
    await sleep(20);
    await idle.get('/');
    await idle.closed();
    expect(sharing.queue()).toMatchObject([{ connected: true }]);
  });

  it('breaking a rule gets a plain 503 and a closed connection', async () => {
    const { client, sharing } = await busyNode();
    const hasty = await client();
    const { headers } = await hasty.get(PATH, ticketOf(await hasty.get(PATH, { 'X-Queue': '1.0' })).headers);
    expect(headers['x-queued']).toBeUndefined();
    await hasty.closed();
    expect(sharing.stats()).toMatchObject({ queueLength: 0, requests: { tooSoon: 1 } });
  });

  it('a full queue gives a plain 503, marks the node busy and thins out its answers', async () => {
    const { client, get, sharing, find } = await busyNode({ uploadQueue: 1 });
    const answered = () => Array.from({ length: 20 }, () => find('prize')).flat().length;
    expect([sharing.busy, answered()]).toEqual([false, 20]);
    const waiting = await client();
    await waiting.get(PATH, { 'X-Queue': '0.1' });
    const { status, headers } = await get(PATH, { 'X-Queue': '1.0' });
    expect([status, headers['x-queue'], headers['x-queued']]).toEqual([503, undefined, undefined]);
    expect([sharing.busy, answered()]).toEqual([true, 5]);
    waiting.socket.destroy();
    await until(() => !sharing.busy);
  });
});

describe('a QUEUE callback', () => {
  async function lifetimeOver(beforehand = (downloader) => downloader) {
    const node = await busyNode();
    const downloader = await listenForCalls();
    const headers = { 'X-Queue': '1.0', 'X-Node': `127.0.0.1:${downloader.endpoint.port}` };
    const ticket = ticketOf(await node.get(PATH, headers));
    await node.freeSlot();
    beforehand(downloader);
    node.clock.advance(300_000);
    return { ...node, downloader, ticket };
  }

  it('names the ID and the node, and the file is served on its connection', async () => {
    const { downloader, ticket, port } = await lifetimeOver();
    const call = await downloader.next();
    expect(await call.readThrough('\n')).toBe(`QUEUE ${ticket.id} 127.0.0.1:${port}\r\n`);
    expect(String((await call.get(PATH, ticket.headers)).body)).toBe(TEXT);
  });

  it('that is refused frees the place', async () => {
    const { sharing } = await lifetimeOver((downloader) => downloader.server.close());
    await until(() => sharing.stats().callbacks.unreachable === 1);
    expect(sharing.queue()).toEqual([]);
  });
});

describe('a Push', () => {
  it('is answered with GIV, and then with the file', async () => {
    const { sharing } = await shareFiles({ 'prize.txt': TEXT });
    const downloader = await listenForCalls();
    sharing.push(7, downloader.endpoint);
    const call = await downloader.next();
    expect(await call.readThrough('\n\n')).toBe('GIV 7:000102030405060708090a0b0c0d0e0f/file\n\n');
    expect(String((await call.get(PATH)).body)).toBe(TEXT);
  });

  it('that leads to no request is hung up after 30 s', async () => {
    const { sharing, clock } = await shareFiles({});
    const downloader = await listenForCalls();
    sharing.push(0, downloader.endpoint);
    const call = await downloader.next();
    await call.readThrough('\n\n');
    clock.advance(30_000);
    await call.closed();
  });

  it('is limited for each address and in all, and one address cannot use up the rest', async () => {
    const { sharing, clock } = await shareFiles({});
    const { endpoint } = await listenForCalls();
    const limited = () => sharing.stats().pushes.limited;
    for (let n = 0; n < 100; n++) sharing.push(0, endpoint);
    expect(limited()).toBe(100 - PUSH_BURST_PER_ADDRESS);
    for (let n = 1; n <= PUSH_BURST; n++) sharing.push(0, (await listenForCalls(`127.0.2.${n}`)).endpoint);
    expect(limited()).toBe(100);
    clock.advance(5000);
    sharing.push(0, endpoint);
    await until(() => sharing.stats().pushes.connected === PUSH_BURST + 1);
  });
});
