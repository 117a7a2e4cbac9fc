import { spawnSync } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { digestOf, digestOfFolder, KiB, MiB, noise, PIECE, torrentOf, urnHash } from './support/content.js';
import { getHere, runGet, saveTorrent, spawnGet, torrentFile } from './support/run.js';
import { startServent, startWeb } from './support/servers.js';

const data = noise(4 * MiB);
const tree = { 'file.bin': data };
const magnet = `magnet:?xt=urn:sha1:${urnHash(data)}&dn=file.bin`;

test('--json gives the result, the folder is made, and a hang-up under nohup changes nothing', async () => {
  const web = await startWeb(tree, () => void run.child.kill('SIGHUP'));
  const out = join(scratchDir(), 'new/folder');
  const run = spawnGet([torrentFile(tree, { 'url-list': web.url }), '--out', out, '--json']);
  const { code, stdout } = await run.exited;
  expect([code, digestOfFolder(out)]).toEqual([0, digestOf(tree)]);
  expect(JSON.parse(stdout)).toEqual({
    complete: true,
    verified: true,
    name: 'file.bin',
    path: join(out, 'file.bin'),
    size: 4 * MiB,
    bytes: 4 * MiB,
    resumedBytes: 0,
    sha1: null,
    infoHash: torrentOf(tree).infoHash.toString('hex'),
    sources: [{ kind: 'mirror', name: web.url, bytes: 4 * MiB, state: 'standby', note: null }],
    error: null,
  });
});

test('a file with no hash is saved, and said to be unverified', async () => {
  const { code, stdout } = await getHere(`${(await startWeb(tree)).url}file.bin`);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^Saved .*file\.bin \(4\.0 MiB in .*NOT verified/)]);
});

test('with no source left, it exits 1 and says what happened to each, in safe text', async () => {
  const servent = await startServent(data, ({ say }) => say('HTTP/1.1 404 \x1b[2Jgone'));
  const web = await startWeb({});
  const out = scratchDir();
  const { code, stderr } = await getHere(`${magnet}&xs=http://${servent.address}/get/1/x&ws=${web.url}`, { out });
  expect([code, readdirSync(out)]).toEqual([1, []]);
  expect(stderr).toMatch(/servent +127\S+ +0 B +answered 404 \\x1b\[2Jgone\n/);
  expect(stderr).toMatch(/mirror +http\S+ +0 B +answered 404 Not Found\nosqh: no source is left\n$/);
});

test('the position and ETA are shown while it waits', async () => {
  const queued = ['X-Queued: position=4; length=9; ETA=200; ID=ab', 'Retry-After: 90'];
  const servent = await startServent(data, ({ say }) => say('HTTP/1.1 503 Queued', ...queued));
  const { output } = spawnGet([`http://${servent.address}/get/1/x`, '--out', scratchDir()]);
  expect(await until(() => output.stderr)).toBe(`${servent.address}: queued at position 4 of 9, ETA 3m20s\n`);
});

test('wrong usage exits 2, with the cause', async () => {
  const cases = {
    'need the BitTorrent DHT, which osqh does not support': [`magnet:?xt=urn:btih:${'ab'.repeat(20)}`],
    'is not a magnet link, a URL or a file': ['nothing.torrent'],
    'it is not bencoded': [saveTorrent(Buffer.from('<html>'))],
    '--peer: expected HOST:PORT': ['--peer', 'nowhere', torrentFile(tree)],
  };
  for (const [message, args] of Object.entries(cases)) {
    expect(await (args.length > 1 ? runGet(args, { cwd: scratchDir() }) : getHere(args))).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringContaining(message),
    });
  }
});

describe('resuming', () => {
  /** Holds back everything after its first `allowed` bytes, until that is raised. */
  async function rationed(allowed: number) {
    const ration = { allowed, sent: 0 };
    const web = await startWeb(tree, ({ head, start, end }) => {
      const part = data.subarray(start, Math.min(end, start + ration.allowed - ration.sent));
      ration.sent += part.length;
      return part.length === end - start ? head().end(part) : (head().write(part), true);
    });
    return { ...web, ration };
  }

  test.for([
    ['a torrent', 'SIGKILL'],
    ['a magnet link', 'SIGKILL'],
    ['a torrent', 'SIGINT'],
  ])('%s after %s fetches no piece again', async ([kind, signal]) => {
    const web = await rationed(MiB + 100);
    const source =
      kind === 'a torrent' ? torrentFile(tree, { 'url-list': web.url }) : `${magnet}&xs=${web.url}file.bin`;
    const args = [source, '--out', scratchDir(), '--json'];
    const first = spawnGet(args);
    await until(() => first.output.stderr.includes('25.0%'));
    first.child.kill(signal);
    const { code, stderr } = await first.exited;
    if (signal === 'SIGINT') expect([code, stderr]).toEqual([1, expect.stringContaining('interrupted')]);
    expect(readdirSync(args[2])).toEqual([expect.stringMatching(/^\.osqh-/)]);

    Object.assign(web.ration, { allowed: Infinity, sent: 0 });
    expect(JSON.parse((await getHere(source, { out: args[2], json: true })).stdout)).toMatchObject({
      complete: true,
      resumedBytes: MiB,
    });
    expect([web.ration.sent, digestOfFolder(args[2])]).toEqual([3 * MiB, digestOf(tree)]);
  });

  test('after a full disk', async (context) => {
    const out = scratchDir();
    const inOwnDisk = (script: string) => [
      'unshare',
      '-Urm',
      'sh',
      '-c',
      `mount -t tmpfs -o size=2m none "$0" && ${script}`,
      out,
    ];
    const [program, ...probe] = inOwnDisk('true');
    if (spawnSync(program, probe).status !== 0) context.skip('this system does not let a test mount a small disk');
    const torrent = torrentFile(tree, { 'url-list': (await startWeb(tree)).url });
    const wrapper = inOwnDisk('"$@"; echo $?; mount -o remount,size=9m "$0" && "$@"; ls -A "$0"');
    const { stdout, stderr } = await runGet([torrent, '--out', out, '--json'], { wrapper });
    const [failed, code, resumed, ...listing] = stdout.trim().split('\n');
    expect([code, stderr]).toEqual(['1', expect.stringContaining('is full: free some space')]);
    expect(JSON.parse(failed).bytes).toBeGreaterThan(2 * MiB - 64 * KiB);
    expect(JSON.parse(resumed)).toMatchObject({ verified: true, resumedBytes: JSON.parse(failed).bytes });
    expect(listing).toEqual(['file.bin']);
  });
});

test('an output folder that cannot be made is a clear error', async () => {
  const out = join(scratchDir(), 'file');
  writeFileSync(out, '');
  const { code, stderr } = await getHere(torrentFile({ a: noise(PIECE) }), { out });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^osqh: cannot write to .*file: /)]);
});
