import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { startNode } from '../../src/index.js';
import { parseEntries } from '../../src/wire/hit.js';
import { encodeQuery } from '../../src/wire/query.js';
import { newMuid, ScriptedPeer } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { holdSlot } from '../upload/support/http-client.js';
import { LARGE, makeFolders, sha1Of, shareFiles, urlOf } from '../upload/support/sharing-rig.js';
import { GtkGnutella } from './support/gtk-gnutella.js';

const NODE_IP = '198.51.100.6';
const GTK_IP = '203.0.113.6';
const NAME = 'harbour lights.ogg';
const SONG = randomBytes(6_000_000);
const FILES = { [NAME]: SONG, large: LARGE };
const LIMIT_MS = 200_000;

async function startGtk(options = {}) {
  const gtk = await GtkGnutella.start({ ip: GTK_IP, ...options });
  onTestFinished(() => gtk.stop());
  return gtk;
}

async function startSharingNode(options = {}) {
  const node = await startNode({ host: NODE_IP, port: 0, share: [makeFolders(FILES).share], ...options });
  onTestFinished(node.stop);
  await until(() => node.statistics().sharing.files === 2);
  return node;
}

async function startDownload(gtk, port) {
  const source = encodeURIComponent(`http://${NODE_IP}:${port}${urlOf(SONG)}`);
  const magnet = `magnet:?xt=urn:sha1:${sha1Of(SONG)}&dn=${encodeURIComponent(NAME)}&xl=${SONG.length}&xs=${source}`;
  await gtk.shell(`download add "${magnet}"`);
}

/** gtk-gnutella moves a file to `complete` once it has checked the hash. */
async function expectDownloaded({ dir }) {
  const isDone = (path) => path.endsWith(`/complete/${NAME}`);
  const path = await until(() => readdirSync(dir, { recursive: true }).find(isDone), 'the download', 120_000);
  expect(readFileSync(join(dir, path)).equals(SONG)).toBe(true);
}

it('gtk-gnutella waits in the PARQ queue, keeps its place, and then downloads', { timeout: LIMIT_MS }, async () => {
  const [gtk, node] = await Promise.all([startGtk(), startSharingNode({ uploadSlots: 1 })]);
  const stats = () => node.statistics().sharing;
  const holder = await holdSlot(node.port, '/files/pub/large', NODE_IP);
  await startDownload(gtk, node.port);
  await until(() => stats().requests.queued === 2, 'a second request from the queue', 90_000);
  expect(stats().queued).toEqual({ parq: 1, active: 0, passive: 0 });
  holder.destroy();
  await expectDownloaded(gtk);
  expect(Object.entries(stats().departures).filter(([, count]) => count > 0)).toEqual([['served', 1]]);
});

it(
  'a firewalled gtk-gnutella downloads, although it folds its list of push proxies',
  { timeout: LIMIT_MS },
  async () => {
    const gtk = await startGtk({ port: 0, role: 'leaf', settings: { is_firewalled: true } });
    const node = await startSharingNode();
    for (const host of ['198.51.100.7', '198.51.100.8']) {
      const proxy = await startSharingNode({ host });
      await gtk.shell(`node add ${host} ${proxy.port}`);
      await until(() => proxy.statistics().status.leaves === 1, 'its link');
    }
    // Its shell does not show when it has read the proxies' acknowledgements.
    await sleep(3000);
    await startDownload(gtk, node.port);
    await expectDownloaded(gtk);
  },
);

it('gtk-gnutella answers a QUEUE callback, and downloads on that connection', { timeout: LIMIT_MS }, async () => {
  const gtk = await startGtk();
  const { port, sharing, clock, get } = await shareFiles(FILES, { ip: NODE_IP, uploadSlots: 1 });
  const holder = await holdSlot(port, '/files/pub/large', NODE_IP);
  // Behind 50 others it is told to hang up and wait 600 s, so only the callback can bring it back in this test.
  for (let n = 1; n <= 50; n++) await get(urlOf(SONG), {}, `192.0.2.${100 + n}`);
  await startDownload(gtk, port);
  await until(() => sharing.queue().length === 51);
  holder.destroy();
  await until(() => sharing.stats().slotsUsed === 0);
  // It ignores a callback until it has read the reply, and its shell does not show when that is.
  await sleep(3000);
  clock.advance(900_000);
  await until(() => sharing.stats().departures.served === 1, 'an answer to the callback');
  expect(sharing.stats().callbacks).toEqual({ connected: 1, unreachable: 0 });
  await expectDownloaded(gtk);
});

it("gtk-gnutella claims the node's own hit by OOB and passes it to its leaf", { timeout: LIMIT_MS }, async () => {
  const gtk = await startGtk();
  // A neighbour would get the hit by TCP, so a relay stands between.
  const relay = await startNode({ host: '198.51.100.9', port: 0, connect: [`${GTK_IP}:6346`] });
  onTestFinished(relay.stop);
  await startSharingNode({ connect: [`198.51.100.9:${relay.port}`] });
  await until(() => relay.statistics().status.ultrapeers === 2, 'both links');
  const leaf = await ScriptedPeer.connect(gtk.address, { role: 'leaf', localAddress: '192.0.2.6' });
  onTestFinished(() => leaf.close());
  const muid = newMuid();
  leaf.send(encodeQuery({ muid, ttl: 4 }, { text: 'harbour lights' }));
  const hit = await until(() => leaf.all('queryHit', muid)[0], 'the hit', 90_000);
  expect(parseEntries(hit)).toMatchObject([{ name: NAME, size: SONG.length, sha1: sha1Of(SONG) }]);
  expect(await until(() => gtk.log.match(/.*UDP QHIT.*/)?.[0])).not.toMatch(/ALIEN|SPAM|UNREQUESTED/);
});
