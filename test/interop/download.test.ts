import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { formatMagnet } from '../../src/wire/magnet.js';
import { digestOf, digestOfFolder, MiB, noise, urnHash } from '../download/support/content.js';
import { runCli, spawnCli } from '../support/cli.js';
import { startNode } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { holdSlot } from '../upload/support/http-client.js';
import { startSharingNode } from '../upload/support/live-node.js';
import { LARGE, makeFolders } from '../upload/support/sharing-rig.js';
import { GtkGnutella } from './support/gtk-gnutella.js';

const data = noise(20 * MiB + 3);
const tree = { 'winter song.ogg': data };
const other = noise(20 * MiB + 3, 2);
const linkTo = (source) =>
  formatMagnet({ sha1: urnHash(data), name: 'winter song.ogg', size: data.length, sources: [source] });
const TIMEOUT = 300_000;

/** Returns once it has hashed its files. */
async function startGtk(options) {
  const gtk = await GtkGnutella.start(options);
  onTestFinished(() => gtk.stop());
  const cache = join(gtk.dir, 'sha1_cache');
  const hashed = (file) => existsSync(cache) && readFileSync(cache, 'utf8').includes(urnHash(file));
  await until(() => Object.values(options.files).every(hashed), 'gtk-gnutella to hash its files', 90_000);
  return gtk;
}

/** Asks for a file and reads none of it, which keeps an upload slot. */
async function holdGtkSlot({ address }, file: Buffer) {
  const socket = connect({ host: address.ip, port: address.port, localAddress: '192.0.2.9' }).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  socket.write(`GET /uri-res/N2R?urn:sha1:${urnHash(file)} HTTP/1.1\r\nHost: a\r\nUser-Agent: holder\r\n\r\n`);
  await once(socket, 'readable');
  expect(String(socket.read(40))).toMatch(/^HTTP\/1.1 20[06]/);
  return socket;
}

const get = (link: string, out: string, host = '198.51.100.7') =>
  spawnCli(['get', link, '--out', out, '--host', host, '--no-search']);
const queued = ({ output }) => until(() => /queued at position 1/.test(output.stderr), 'a place in the queue');

async function expectSaved({ exited }, out: string) {
  const result = await exited;
  expect(result, result.stderr).toMatchObject({ code: 0, stdout: expect.stringContaining('SHA-1 verified') });
  expect(digestOfFolder(out)).toEqual(digestOf(tree));
}

test("waits in gtk-gnutella's queue, also across kill -9", { timeout: TIMEOUT }, async () => {
  const settings = { max_simultaneous_uploads: 1, bw_ul_usage_enabled: false, parq_time_always_continue: 0 };
  const gtk = await startGtk({ ip: '203.0.113.2', files: { ...tree, 'other.ogg': other }, settings });
  const holder = await holdGtkSlot(gtk, other);
  const out = scratchDir();
  const first = get(linkTo(gtk.address), out);
  await queued(first);
  first.child.kill('SIGKILL');
  const second = get(linkTo(gtk.address), out);
  await queued(second);
  holder.destroy();
  await expectSaved(second, out);
  // The holder and we are the whole queue: a third entry would be a place that was taken anew.
  expect(second.output.stderr).not.toContain(' of 3');
});

test("waits in a running node's queue", { timeout: TIMEOUT }, async () => {
  const { port } = await startSharingNode(makeFolders({ ...tree, large: LARGE }), ['--upload-slots', '1']);
  const holder = await holdSlot(port, '/files/pub/large');
  const out = scratchDir();
  const run = get(linkTo({ ip: '127.0.0.1', port }), out, '127.0.0.1');
  await queued(run);
  holder.destroy();
  await expectSaved(run, out);
});

test('reaches a firewalled gtk-gnutella through the node as its push proxy', { timeout: TIMEOUT }, async () => {
  const node = await startNode({ host: '198.51.100.2' });
  const via = `${node.address.ip}:${node.address.port}`;
  // With a port of its own, the node's connect-back would show it that it is not firewalled.
  const gtk = await startGtk({
    ip: '203.0.113.3',
    port: 0,
    role: 'leaf',
    files: tree,
    settings: { is_firewalled: true },
  });
  await gtk.shell(`node add ${node.address.ip} ${node.address.port}`);
  const search = async () => {
    const { stdout } = await runCli(['search', 'winter song', '--connect', via, '--timeout', '3s']);

    return /magnet:\S+push:\/\/\w+:\S+/.exec(stdout)?.[0];
  };
  const link = await until(search, 'a hit that names a push proxy', 40_000);
  const out = scratchDir();
  await expectSaved(get(link.replace(/&xs=http[^&]+/g, ''), out), out);
});

test("fetches a link with only a hash from gtk-gnutella's leaf, through the node", { timeout: TIMEOUT }, async () => {
  const node = await startNode({ host: '198.51.100.3' });
  const via = `${node.address.ip}:${node.address.port}`;
  const gtk = await startGtk({ ip: '203.0.113.4', role: 'leaf', files: tree });
  await gtk.shell(`node add ${node.address.ip} ${node.address.port}`);
  const isFindable = async () =>
    (await runCli(['search', 'winter', '--connect', via, '--timeout', '3s'])).stdout.includes(urnHash(data));
  await until(isFindable, "gtk-gnutella's routing table", 60_000);
  for (const name of ['', '&dn=winter+song.ogg']) {
    const out = scratchDir();
    const link = `magnet:?xt=urn:sha1:${urnHash(data)}${name}`;
    await expectSaved(spawnCli(['get', link, '--out', out, '--host', '198.51.100.7', '--connect', via]), out);
  }
});

test('fetches a link with only a hash through gtk-gnutella as the ultrapeer', { timeout: TIMEOUT }, async () => {
  const { address } = await startGtk({ ip: '203.0.113.5', files: tree });
  const out = scratchDir();
  const flags = ['--out', out, '--host', '198.51.100.7', '--connect', `${address.ip}:${address.port}`];
  await expectSaved(spawnCli(['get', `magnet:?xt=urn:sha1:${urnHash(data)}`, ...flags]), out);
});

test(
  'fetches a link with only a hash from a gtk-gnutella that is an ultrapeer beside the node',
  { timeout: TIMEOUT },
  async () => {
    const node = await startNode({ host: '198.51.100.4' });
    const gtk = await startGtk({ ip: '203.0.113.6', files: tree });
    await gtk.shell(`node add ${node.address.ip} ${node.address.port}`);
    await until(() => node.core.peers.some(({ qrp }) => qrp), "gtk-gnutella's link", 60_000);
    const out = scratchDir();
    const flags = ['--out', out, '--host', '198.51.100.7', '--connect', `${node.address.ip}:${node.address.port}`];
    await expectSaved(spawnCli(['get', `magnet:?xt=urn:sha1:${urnHash(data)}`, ...flags]), out);
  },
);
