import { execFile, spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import bencode from 'bencode';
import { expect, it, onTestFinished } from 'vitest';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { shareInProcess, startSharingNode } from './support/live-node.js';
import { makeFolders, urlOf } from './support/sharing-rig.js';

const PIECE = 32_768;
const execute = promisify(execFile);

it('curl resumes a download that a kill -9 of the node cut short', async (context) => {
  requireProgram(context, 'curl');
  const content = randomBytes(3_000_000);
  const folders = makeFolders({ film: content });
  const saved = join(scratchDir(), 'film');
  const words = ({ port }) => [
    '-fsS',
    '--noproxy',
    '*',
    '-C',
    '-',
    '-o',
    saved,
    `http://127.0.0.1:${port}${urlOf(content)}`,
  ];

  const slow = await startSharingNode(folders, ['--upload-rate', '50000']);
  const curl = spawn('curl', words(slow));
  onTestFinished(() => void curl.kill());
  const ended = once(curl, 'exit');
  await until(() => statSync(saved, { throwIfNoEntry: false })?.size);
  slow.child.kill('SIGKILL');
  await Promise.all([ended, slow.exited]);
  const missing = content.length - statSync(saved).size;
  expect(missing).toBeGreaterThan(0);

  const { stdout } = await execute('curl', [
    ...words(await startSharingNode(folders)),
    '-w',
    '%{http_code} %{size_download}',
  ]);
  expect(stdout).toBe(`206 ${missing}`);
  expect(readFileSync(saved).equals(content)).toBe(true);
});

const ALBUM = {
  'cover #1 100%.jpg': randomBytes(50_001),
  'disc 1/Björk + 日本.ogg': randomBytes(2_500_000),
  'disc 1/empty': Buffer.alloc(0),
  'disc 2/last.ogg': randomBytes(777),
};

it.for([
  ['a folder', '/files/', 'pub', ALBUM],
  ['one file', '/files/pub/disc%201/', 'Björk + 日本.ogg', { '': ALBUM['disc 1/Björk + 日本.ogg'] }],
])('aria2c fetches a torrent of %s from the node as its only web seed', async ([, seed, name, files], context) => {
  requireProgram(context, 'aria2c');
  const { port } = (await shareInProcess(makeFolders(ALBUM))).address;
  const whole = Buffer.concat(Object.values(files));
  const pieces = Array.from({ length: Math.ceil(whole.length / PIECE) }, (_, n) =>
    createHash('sha1')
      .update(whole.subarray(n * PIECE, (n + 1) * PIECE))
      .digest(),
  );
  const listed = Object.entries(files).map(([path, { length }]) => ({ path: path.split('/'), length }));
  const layout = '' in files ? { length: whole.length } : { files: listed };
  const info = { name, 'piece length': PIECE, pieces: Buffer.concat(pieces), ...layout };
  const out = scratchDir();
  writeFileSync(join(out, 'test.torrent'), bencode.encode({ info, 'url-list': `http://127.0.0.1:${port}${seed}` }));

  const sealed = ['--enable-dht=false', '--enable-dht6=false', '--bt-enable-lpd=false', '--enable-peer-exchange=false'];
  const quick = ['--no-conf', '--interface=127.0.0.1', '--no-proxy=127.0.0.1', '--seed-time=0', '--quiet'];
  await execute('aria2c', [...sealed, ...quick, '--dir', out, join(out, 'test.torrent')], { timeout: 50_000 });
  for (const [path, content] of Object.entries(files))
    expect(readFileSync(join(out, name, path)).equals(content)).toBe(true);
});
