import { existsSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import bencode from 'bencode';
import { generate } from 'selfsigned';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SystemClock } from '../../src/base/clock.js';
import { Store } from '../../src/download/store/store.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { digestOf, digestOfFolder, KiB, MiB, noise, PIECE, urnHash, writeTree } from './support/content.js';
import { startAria2, startFtp, startNginx } from './support/real-programs.js';
import { spawnGet, startDownload, torrentFile } from './support/run.js';
import { startWeb } from './support/servers.js';

const single = { 'file.bin': noise(6 * MiB + 1) };
const folder = {
  'my album/a b#c%41+d?é日本.bin': noise(MiB + 7, 2),
  'my album/empty': noise(0),
  'my album/sub/ tiny': noise(3, 3),
  'my album/sub/z.bin': noise(9 * PIECE, 4),
};
const served = () => writeTree(scratchDir(), { ...single, ...folder });

async function kept(starting) {
  const program = await starting;
  onTestFinished(program.stop);
  return program;
}

function realClock() {
  const clock = new SystemClock((error) => expect.unreachable(String(error)));
  onTestFinished(() => clock.stop());
  return clock;
}

test('from nginx, with and without ranges', async (context) => {
  requireProgram(context, 'nginx');
  for (const directives of ['', 'max_ranges 0;']) {
    const nginx = await kept(startNginx(served(), scratchDir(), directives));
    for (const tree of [single, folder]) {
      await (await startDownload(torrentFile(tree, { 'url-list': nginx.url }))).expectTree(tree);
    }
    await (await startDownload(`${nginx.url}file.bin`)).expectTree(single);
    expect(nginx.requests().length).toBeLessThanOrEqual(10);
  }
});

test('from a folder that nginx lists, when its URL has no slash', async (context) => {
  requireProgram(context, 'nginx');
  const root = writeTree(scratchDir(), { 'pub/file.bin': single['file.bin'] });
  const nginx = await kept(startNginx(root, scratchDir(), 'autoindex on;'));
  await (await startDownload(torrentFile(single, { 'url-list': `${nginx.url}pub` }))).expectTree(single);
});

test('from nginx over HTTPS, only with a certificate that is trusted', async (context) => {
  requireProgram(context, 'nginx');
  const dir = scratchDir();
  const extensions = [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }];
  const pems = await generate([{ name: 'commonName', value: 'test' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions,
  });
  const pem = join(dir, 'server.pem');
  writeFileSync(pem, `${pems.cert}\n${pems.private}`);
  const nginx = await kept(startNginx(served(), dir, `ssl_certificate ${pem}; ssl_certificate_key ${pem};`, 'ssl'));
  const torrent = torrentFile(folder, { 'url-list': nginx.url.replace('http', 'https') });
  const untrusting = await startDownload(torrent);
  await untrusting.noted(/has a bad certificate/);
  const out = scratchDir();
  expect(await spawnGet([torrent, '--out', out], { env: { NODE_EXTRA_CA_CERTS: pem } }).exited).toMatchObject({
    code: 0,
  });
  expect(digestOfFolder(out)).toEqual(digestOf(folder));
});

test('from pyftpdlib', async (context) => {
  requireProgram(context, 'pyftpdlib', '/usr/bin/python3 -c "import pyftpdlib"');
  const ftp = await kept(startFtp(served()));
  await (await startDownload(torrentFile(single, { 'url-list': `${ftp.url}file.bin` }))).expectTree(single);
  expect(ftp.log().match(/RETR/g).length).toBeLessThanOrEqual(2);
  await (await startDownload(torrentFile(folder, { 'url-list': ftp.url }))).expectTree(folder);
  await (
    await startDownload(`magnet:?xt=urn:sha1:${urnHash(single['file.bin'])}&dn=file.bin&ws=${ftp.url}`)
  ).expectTree(single);
  await (await startDownload(torrentFile(single, { 'url-list': `${ftp.url}wrong/` }))).noted(/^answered 550/);

  const locked = await kept(startFtp(served(), '-u', 'me', '-P', 'p@ss'));
  await (await startDownload(`${locked.url.replace('//', '//me:p%40ss@')}file.bin`)).expectTree(single);
});

test('from pyftpdlib, afresh if the file has changed since the last run', async (context) => {
  requireProgram(context, 'pyftpdlib', '/usr/bin/python3 -c "import pyftpdlib"');
  const [root, out] = [writeTree(scratchDir(), { f: noise(MiB) }), scratchDir()];
  utimesSync(join(root, 'f'), 1e9, 1e9);
  const ftp = await kept(startFtp(root));
  const first = await startDownload(`${ftp.url}f`, { out });
  const keep = Store.prototype.keep;
  vi.spyOn(Store.prototype, 'keep').mockImplementationOnce(function (this: Store, piece: number) {
    keep.call(this, piece);
    void first.stop();
  });
  onTestFinished(() => void vi.restoreAllMocks());
  await expect(first.finished).rejects.toThrow('stopped by the test');
  const changed = { f: noise(MiB, 2) };
  writeTree(root, changed);
  await (await startDownload(`${ftp.url}f`, { out })).expectTree(changed);
});

test('from aria2c as a peer and nginx as a mirror, each giving a share', async (context) => {
  requireProgram(context, 'aria2c');
  requireProgram(context, 'nginx');
  const tree = { 'file.bin': noise(8 * MiB) };
  const root = writeTree(scratchDir(), tree);
  const flags = ['--bt-seed-unverified', '--max-upload-limit=2M'];
  const aria2 = await kept(startAria2(torrentFile(tree, {}, 64 * KiB), root, ...flags));
  const nginx = await kept(startNginx(root, scratchDir(), 'limit_rate 256k;'));
  const torrent = torrentFile(tree, { 'url-list': nginx.url }, 64 * KiB);
  const run = await startDownload(torrent, { peerPorts: [aria2.port], clock: realClock() });
  await run.expectTree(tree);
  const [mirror, peer] = run.sources().map(({ bytes }) => bytes);
  expect([mirror > 0, peer > 0, mirror + peer]).toEqual([true, true, 8 * MiB]);
});

test('aria2c finds us through a tracker, and is served what we hold', async (context) => {
  requireProgram(context, 'aria2c');
  const data = noise(MiB);
  const tree = { 'file.bin': data };
  // The mirror keeps back its last byte, so the download stays up with all but one piece.
  const web = await startWeb(
    tree,
    ({ start, end, head }) => end === MiB && (head().write(data.subarray(start, -1)), true),
  );
  const run = await startDownload(torrentFile(tree, { 'url-list': [web.url, `${web.url}file.bin`] }));
  await until(() => run.download.report().bytes > MiB / 2);
  const port = await run.port();
  const peers = Buffer.of(127, 0, 0, 1, port >> 8, port & 255);
  const tracker = await startWeb({}, ({ response }) => response.end(bencode.encode({ interval: 60, peers })));
  const dir = scratchDir();
  await kept(startAria2(torrentFile(tree, { announce: tracker.url }), dir, '--disk-cache=0'));
  const firstHalf = () => existsSync(join(dir, 'file.bin')) && readFileSync(join(dir, 'file.bin')).subarray(0, MiB / 2);
  await until(() => data.subarray(0, MiB / 2).equals(firstHalf() || Buffer.alloc(0)), "aria2c's copy");
  expect(run.sources().filter(({ kind }) => kind === 'peer')).toMatchObject([{ state: 'active' }]);
});
