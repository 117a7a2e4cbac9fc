import { chmodSync, closeSync, openSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { truncateSync, utimesSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { hashFiles } from '../../src/tiger/hash-files.js';
import { decodeThex, thexPath } from '../../src/tiger/thex.js';
import { formatMagnet, pathOfSha1 } from '../../src/wire/magnet.js';
import { digestOf, digestOfFolder, KiB, MiB, noise, urnHash } from '../download/support/content.js';
import { runCli } from '../support/cli.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { connectClient } from '../upload/support/http-client.js';
import { GtkGnutella } from './support/gtk-gnutella.js';
import { countSentBytes } from './support/sent-bytes.js';

const LIMIT_MS = 900_000;
const THROTTLED = { bandwidth_output_limit: true, output_bandwidth: 4_000_000, bw_allow_stealing: false };
const OUR_IP = '198.51.100.61';

async function startGtk(options) {
  const gtk = await GtkGnutella.start(options);
  onTestFinished(() => gtk.stop());
  return gtk;
}

/** It hashes the tree some time after the SHA-1, and then notes the root beside it. */
function untilTree({ dir }: GtkGnutella, sha1: string) {
  const root = () =>
    new RegExp(`bitprint:${sha1}\\.(\\w{39})`).exec(
      readFileSync(join(dir, 'sha1_cache'), { encoding: 'utf8', flag: 'a+' }),
    )?.[1];
  return until(root, "gtk-gnutella's tree", LIMIT_MS);
}

test("our roots and rows are gtk-gnutella's, from 1 byte to over a GiB", { timeout: LIMIT_MS }, async () => {
  const folder = realpathSync(scratchDir());
  chmodSync(folder, 0o755);
  const edges = [KiB, 3 * KiB, 32 * KiB, 256 * KiB, MiB, 64 * MiB].flatMap((size) => [size - 1, size, size + 1]);
  const files = [1, 55, 1_300_000, ...edges, 1024 * MiB + 12_345].map((size) => {
    const realPath = join(folder, `${size}.ogg`);
    // Large ones are mostly holes, with a mark in each MiB.
    writeFileSync(realPath, noise(Math.min(size, 2 * MiB)));
    truncateSync(realPath, size);
    for (let at = 2 * MiB; at < size - 20; at += MiB) overwrite(realPath, at, Buffer.from(String(at)));
    return { realPath, size };
  });
  const gtk = await startGtk({ ip: '203.0.113.61', settings: { shared_dirs: folder } });

  const results = [];
  for await (const [{ size }, { sha1, tree }] of hashFiles(files)) results.push({ size, sha1, tree });
  for (const { size, sha1, tree } of results) expect(await untilTree(gtk, sha1), `${size} bytes`).toBe(tree.root);
  const client = await connectClient(gtk.address.port, OUR_IP, gtk.address.ip);
  for (const { size, sha1, tree } of results.filter(({ tree }) => tree.row)) {
    const { body } = await client.get(thexPath(sha1), { 'User-Agent': 'test' });
    expect(decodeThex(body, size, tree.root).row.equals(tree.row), `${size} bytes`).toBe(true);
  }
});

function overwrite(path: string, position: number, bytes: Buffer) {
  const descriptor = openSync(path, 'r+');
  writeSync(descriptor, bytes, 0, bytes.length, position);
  closeSync(descriptor);
}

/** gtk-gnutella goes on sharing a changed file for as long as its modification time stays. */
async function startDamaged(ip: string, data: Buffer, positions: number[], settings = {}) {
  const gtk = await startGtk({ ip, files: { 'song.ogg': data }, settings });
  await untilTree(gtk, urnHash(data));
  const path = join(gtk.dir, 'shared', 'song.ogg');
  const { atime, mtime } = statSync(path);
  for (const position of positions) overwrite(path, position, noise(4 * KiB, 9));
  utimesSync(path, atime, mtime);
  return gtk;
}

test.for([
  ['as fast as they can', { bandwidth_output_limit: false }],
  ['at 4 MB/s each', THROTTLED],
])(
  'two damaged gtk-gnutellas, sending %s, give the right file for 1.1x its bytes at most',
  { timeout: LIMIT_MS },
  async ([, settings]) => {
    const data = noise(64 * MiB);
    const every = (first: number) => Array.from({ length: 8 }, (_, index) => first + index * 8 * MiB);
    const gtks = await Promise.all([
      startDamaged('203.0.113.62', data, every(300 * KiB), settings),
      startDamaged('198.51.100.62', data, every(5 * MiB), settings),
    ]);
    const sources = gtks.map(({ address }) => address);
    const sent = countSentBytes(...sources.map(({ ip }) => ip));
    const link = formatMagnet({ sha1: urnHash(data), name: 'song.ogg', size: data.length, sources });
    const out = scratchDir();
    const { code, stdout, stderr } = await runCli(['get', link, '--out', out, '--host', OUR_IP, '--no-search']);
    const ratio = sent().reduce((a, b) => a + b) / data.length;
    console.log(`${stdout}${stderr.match(/^note.*\n/gm)?.join('')}${ratio.toFixed(3)}x the file's bytes`);
    expect(code, stderr).toBe(0);
    expect(digestOfFolder(out)).toEqual(digestOf({ 'song.ogg': data }));
    expect(stderr).toContain('not match the Tiger tree');
    expect(ratio).toBeLessThanOrEqual(1.1);
  },
);

test('gtk-gnutella passes on a source that osqh get has reported to it', { timeout: LIMIT_MS }, async () => {
  const data = noise(16 * MiB);
  const options = { files: { 'song.ogg': data }, settings: THROTTLED };
  const gtks = await Promise.all(['203.0.113.64', '198.51.100.64'].map((ip) => startGtk({ ip, ...options })));
  for (const gtk of gtks) await untilTree(gtk, urnHash(data));
  const sources = gtks.map(({ address }) => address);
  const link = formatMagnet({ sha1: urnHash(data), name: 'song.ogg', size: data.length, sources });
  const { code, stderr } = await runCli(['get', link, '--out', scratchDir(), '--host', OUR_IP, '--no-search']);
  expect(code, stderr).toBe(0);
  const client = await connectClient(sources[0].port, '192.0.2.64', sources[0].ip);
  const { headers } = await client.get(pathOfSha1(urnHash(data)), { 'User-Agent': 'test', Range: 'bytes=0-0' });
  expect(headers['x-alt']).toContain(sources[1].ip);
});
