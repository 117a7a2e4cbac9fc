import { copyFileSync, existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { QUEUE_FORMAT } from '../../src/upload/queue/queue-store.js';
import { until } from '../support/wait.js';
import { holdSlot, ticketOf } from './support/http-client.js';
import { busyRig, queueRig } from './support/queue-rig.js';
import { LARGE, makeFolders, shareFiles, startSharing, urlOf } from './support/sharing-rig.js';

const PATH = urlOf('abc');
const PARQ = { 'X-Queue': '1.0' };
const sample = (name) => new URL(`../fixtures/stored/${name}`, import.meta.url);
const queueFile = ({ dataDir }) => join(dataDir, 'upload-queue.json');

async function busyNode() {
  const rig = await shareFiles({ large: LARGE, abc: 'abc' }, { uploadSlots: 1 });
  await holdSlot(rig.port, '/files/pub/large');
  return rig;
}

describe('format 1', () => {
  it('of the queue opens', async () => {
    const folders = makeFolders({ abc: 'abc' });
    copyFileSync(sample('upload-queue-v1.json'), queueFile(folders));
    const { sharing, get } = await startSharing(folders, { uploadSlots: 1 });
    expect(sharing.queue()).toMatchObject([
      { protocol: 'parq', ip: '127.0.0.1', file: 'pub/abc' },
      { protocol: 'passive', ip: '2001:db8::7' },
    ]);
    const ticket = { ...PARQ, 'X-Queued': 'position=1; ID=5f0c1d7e9a3b48c2a6d1e0f4b7c89a21' };
    expect((await get(PATH, ticket)).status).toBe(200);
  });
});

it('a node with no data folder shares all the same', async () => {
  const { get, sharing, warnings } = await startSharing({ ...makeFolders({ abc: 'abc' }), dataDir: undefined });
  expect((await get(PATH)).status).toBe(200);
  await sharing.stop();
  expect(warnings()).toEqual([]);
});

describe('after a restart', () => {
  it('the order holds, without active clients, and the upload that was running has no slot', async () => {
    const before = await busyNode();
    await before.get(PATH, { 'X-Queue': '0.1' });
    const ticket = ticketOf(await before.get(PATH, PARQ));
    await before.get(PATH, {}, '127.0.0.2');
    await before.sharing.stop();
    const { sharing, get } = await startSharing(before, { uploadSlots: 1 });
    expect(sharing.stats()).toMatchObject({ slotsUsed: 0, queued: { parq: 1, active: 0, passive: 1 } });
    expect((await get('/files/pub/large')).headers['retry-after']).toBe('70');
    expect((await get(PATH, {}, '127.0.0.2')).headers['retry-after']).toBe('50');
    expect((await get(PATH, ticket.headers)).status).toBe(200);
  });

  function restarted() {
    const before = busyRig();
    const clients = [
      ...before.crowd(2),
      before.arrive('parq', { ip: '192.0.2.1', node: { ip: '192.0.2.1', port: 9 } }),
    ];
    const after = queueRig();
    for (const place of before.queue.stored()) after.queue.line.restore(place);
    return { ...after, ids: clients.map(({ told }) => told.id) };
  }

  it('a position that was told just before the crash is good, and one never told is not', () => {
    const { client, ids } = restarted();
    expect(client('parq').ask({ id: ids[2], position: 2 }).reply).toMatchObject({ id: ids[2], position: 3 });
    expect(client('parq').ask({ id: ids[1], position: 3 }).why).toBe('wrongPosition');
  });

  it('each place has a whole lifetime, and then its callback', () => {
    const { wait, queue, callbacks, ids } = restarted();
    wait(299);
    expect(queue.length).toBe(3);
    wait(1);
    expect([queue.length, callbacks.map(({ id }) => id)]).toEqual([1, [ids[2]]]);
  });
});

describe('faults', () => {
  it('a place is on disk within 5 s, with no stop', async () => {
    const node = await busyNode();
    const { id } = ticketOf(await node.get(PATH, PARQ));
    node.clock.advance(3000);
    await until(() => existsSync(queueFile(node)) && readFileSync(queueFile(node), 'utf8').includes(id));
  });

  it('a data folder that takes no writes is logged once, and caught up with later', async () => {
    const node = await busyNode();
    renameSync(node.dataDir, `${node.dataDir}-away`);
    const ticket = ticketOf(await node.get(PATH, PARQ));
    await until(() => (node.clock.advance(3000), node.clock.now() >= 30_000 && node.warnings().length > 0));
    expect(ticketOf(await node.get(PATH, ticket.headers)).id).toBe(ticket.id);
    renameSync(`${node.dataDir}-away`, node.dataDir);
    await until(() => (node.clock.advance(1000), existsSync(queueFile(node))));
    expect(node.warnings()).toMatchObject([{ message: 'cannot save state' }]);
  });

  it.each([-1, 1])('a jump of the wall clock by %i year changes nothing, also over a restart', async (years) => {
    const before = await busyNode();
    const ticket = ticketOf(await before.get(PATH, PARQ));
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + years * 365 * 86_400_000 });
    onTestFinished(() => void vi.useRealTimers());
    before.clock.advance(30_000);
    expect(ticketOf(await before.get(PATH, ticket.headers))).toEqual(ticket);
    await before.sharing.stop();
    const { sharing, logged } = await startSharing(before);
    expect(sharing.queue()).toMatchObject([{ expiresInMs: 300_000 }]);
    expect(logged).toMatchObject([{ message: 'sharing files', hashed: 0 }]);
  });

  it.each(['upload-queue.json', 'hashes.json'])('a damaged %s is set aside, and a newer one refused', async (name) => {
    const folders = makeFolders({ abc: 'abc' });
    writeFileSync(join(folders.dataDir, name), '{"version":1,"places":[{"id":7}],"nextIndex":1,"files":[null]}');
    const { get, sharing } = await startSharing(folders);
    expect((await get(PATH)).status).toBe(200);
    expect(readdirSync(folders.dataDir).filter((file) => file.startsWith(`${name}.damaged`))).toHaveLength(1);
    await sharing.stop();
    writeFileSync(join(folders.dataDir, name), '{"version":2}');
    await expect(startSharing(folders)).rejects.toThrow('newer osqh');
  });

  it('a stored place with any field spoiled is refused, or else runs its course', () => {
    const { places } = JSON.parse(readFileSync(sample('upload-queue-v1.json'), 'utf8'));
    const field = fc.constantFrom(...Object.keys(places[0]));
    const property = fc.property(field, fc.oneof(fc.jsonValue(), fc.nat(), fc.ipV6()), (name, value) => {
      let stored;
      try {
        stored = QUEUE_FORMAT.read({ places: [{ ...places[0], [name]: value }, places[1]] });
      } catch (error) {
        return void expect(error.message).toMatch(/^a place has a bad/);
      }
      const { queue, wait } = queueRig();
      for (const place of stored.places) queue.line.restore(place);
      wait(1000);
      expect(queue.length).toBe(0);
    });
    fc.assert(property, { seed: 6, numRuns: 500 });
  });
});
