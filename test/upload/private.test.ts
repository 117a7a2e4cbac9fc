import { spawn } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import * as fs from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { PassThrough } from 'node:stream';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createLog } from '../../src/admin/logging.js';
import { shortStampOf } from '../../src/upload/index/stamp.js';
import { whyTooBroad } from '../../src/upload/library/shares.js';
import { startNode } from '../support/node.js';
import { until } from '../support/wait.js';
import { makeFolders, sha1Of, shareFiles, startSharing, urlOf, writeFiles } from './support/sharing-rig.js';

const KEY = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' });
const KINDS = {
  private: [
    ...['Documents/Passwords.kdbx', 'backup/id_ed25519', 'backup/id_rsa.old', 'backup/server.pem', 'SERVER.KEY.bak'],
    ...['Library/Keychains/login.keychain-db', 'AppData/Roaming/anything', 'wallet.dat', 'Chrome Passwords.csv'],
  ],
  trash: ['$RECYCLE.BIN/old.doc', '#recycle/old.doc', 'lost+found/#1234'],
  unfinished: ['film.mkv.part', 'setup.exe.crdownload', 'a.iso.!qB', 'b.zip.download/b.zip', 'c.iso', 'c.iso.aria2'],
  system: ['Music/@eaDir/a/SYNOINDEX_MEDIA_INFO', 'Photos/Thumbs.db'],
};
const INNOCENT = [
  'id_ed25519.pub',
  'monkey.mp3',
  'film.part1.rar',
  'The Passwords.mkv',
  'Trash/single.mp3',
  'Incomplete.mp3',
];
const withContent = (paths) => Object.fromEntries(paths.map((path) => [path, path]));
const urlAt = (path) => `/files/pub/${encodeURIComponent(path)}`;

async function served({ client }, paths) {
  const connection = await client();
  const found = [];
  for (const path of paths) connection.send(urlAt(path), {}, 'HEAD');
  for (const path of paths) if ((await connection.head()).status === 200) found.push(path);
  return found;
}

describe('what looks private', () => {
  const all = [...Object.values(KINDS).flat(), ...INNOCENT];

  it('is skipped, counted and spoken of once, and what only resembles it is served', async () => {
    const rig = await shareFiles(withContent(all));
    await rig.sharing.rescan();
    const counts = Object.fromEntries(Object.entries(KINDS).map(([kind, paths]) => [kind, paths.length]));
    expect(await served(rig, all)).toEqual(INNOCENT);
    expect(rig.sharing.stats()).toMatchObject({ files: INNOCENT.length, scan: { skipped: counts } });
    expect(rig.warnings()).toMatchObject([{ ...counts, message: expect.stringContaining('--share-private') }]);
  });

  it('is served with --share-private, and only for as long', async () => {
    const paths = [...all, 'notes.txt'];
    const before = await shareFiles({ ...withContent(all), 'notes.txt': KEY, '.hidden': 'x' }, { sharePrivate: true });
    expect(await served(before, [...paths, '.hidden'])).toEqual(paths);
    await before.sharing.stop();
    expect(await served(await startSharing(before), paths)).toEqual(INNOCENT);
  });

  it('is known by its content, in any encoding, and through a link', async () => {
    const keys = { plain: KEY, crlf: `\uFEFF${KEY.replaceAll('\n', '\r\n')}`, wide: Buffer.from(KEY, 'utf16le') };
    const folders = makeFolders({ ...keys, 'Keychains/a': 'a' });
    fs.symlinkSync('Keychains/a', join(folders.share, 'alias'));
    const { sharing } = await startSharing(folders);
    expect(sharing.stats()).toMatchObject({ files: 0, scan: { skipped: { private: 5 } } });
  });

  it.for(['N2R', 'N2X'])(
    'is not served by %s under a hash from the first format, which had no look at the content',
    async (service) => {
      const folders = makeFolders({ notes: KEY, huge: 2 ** 40 });
      const path = join(folders.share, 'notes');
      const files = [
        { path, fingerprint: shortStampOf(fs.statSync(path, { bigint: true })), sha1: sha1Of(KEY), index: 1 },
      ];
      fs.writeFileSync(join(folders.dataDir, 'hashes.json'), JSON.stringify({ version: 1, nextIndex: 2, files }));
      // The huge file keeps the scan from reading the key again.
      const { sharing, get } = await startSharing(folders, { hashed: false });
      await until(() => sharing.totals.files === 1);
      expect((await get(urlOf(KEY).replace('N2R', service))).status).toBe(503);
      await until(() => sharing.totals.files === 0);
    },
  );

  it('is offered when the download has ended', async () => {
    const rig = await shareFiles({ 'a.iso': 'a', 'a.iso.aria2': 'x', 'b.mkv.part': 'b' });
    fs.rmSync(join(rig.share, 'a.iso.aria2'));
    fs.renameSync(join(rig.share, 'b.mkv.part'), join(rig.share, 'b.mkv'));
    await rig.sharing.rescan();
    expect(rig.sharing.stats()).toMatchObject({ files: 2, scan: { skipped: { unfinished: 0 } } });
  });
});

describe('--share-exclude', () => {
  const paths = [
    'a.iso',
    'deep/B.ISO',
    'drafts/x/y',
    'deep/drafts/z',
    'Live (1999)/song',
    'Bjo\u0308rk/song',
    'two\nlines.iso',
  ];

  it.for([
    ['*.iso', [0, 1, 6]],
    ['drafts', [2, 3]],
    ['drafts/', [2, 3]],
    ['drafts/**', [2, 3]],
    ['./drafts', [2]],
    ['SHARE/deep', [1, 3]],
    ['deep/*.{iso,img}', [1]],
    ['Live (1999)', [4]],
    ['björk', [5]],
    ['pub', []],
    ['!a.iso', []],
  ])('%s', async ([pattern, excluded]) => {
    const folders = makeFolders(Object.fromEntries(paths.map((path) => [path, ''])));
    const rig = await startSharing(folders, {
      shareExclude: [pattern.replace('SHARE', folders.share)],
      sharePrivate: true,
    });
    expect(await served(rig, paths)).toEqual(paths.filter((_, n) => !excluded.includes(n)));
  });
});

it('a home or root folder is a problem', async () => {
  const broad = ['/', '/home', '/home/ada', '/Users/ada', '/root', homedir(), dirname(homedir())];
  expect([...broad, '/home/ada/music', '/srv'].filter(whyTooBroad)).toEqual(broad);
  const folders = makeFolders();
  vi.stubEnv('HOME', folders.share);
  onTestFinished(() => void vi.unstubAllEnvs());
  expect((await startSharing(folders)).problems()).toEqual(['shareTooBroad']);
});

describe('what the node writes is not served, even with --share-private', () => {
  it('its state, by a hard link or where a link in the data folder leads', async () => {
    const folders = makeFolders({ 'moved.json': '{}' });
    writeFiles(folders.dataDir, { 'guid.json': '{}' });
    fs.linkSync(join(folders.dataDir, 'guid.json'), join(folders.share, 'linked'));
    fs.symlinkSync(join(folders.share, 'moved.json'), join(folders.dataDir, 'bans.json'));
    const { sharing } = await startSharing(folders, { sharePrivate: true });
    expect(sharing.stats()).toMatchObject({ files: 0, scan: { skipped: { dataFolder: 2 } } });
  });

  it('a recording, and a log of an earlier run', async () => {
    const output = new PassThrough();
    createLog(output).info({}, 'link up');
    const { share } = makeFolders({ 'old.txt': output.read() });
    const node = await startNode({ share: [share], sharePrivate: true });
    await node.record(join(share, 'traffic'));
    await node.recording.stop('done');
    await node.sharing.rescan();
    expect(node.sharing.stats()).toMatchObject({ files: 0, scan: { skipped: { ownFile: 2 } } });
  });

  it('its output', async () => {
    const { share, dataDir } = makeFolders({ song: 'a', output: 'what was there before\n'.repeat(50) });
    const output = fs.openSync(join(share, 'output'), 'a');
    const flags = ['--host', '127.0.0.1', '--port', '0', '--admin-port', '0', '--data-dir', dataDir, '--share', share];
    const cli = new URL('../../dist/cli.js', import.meta.url).pathname;
    const node = spawn(process.execPath, [cli, 'run', ...flags, '--log-level', 'debug'], {
      stdio: ['ignore', output, output],
    });
    onTestFinished(() => (node.kill('SIGKILL'), fs.closeSync(output)));
    const said = () => fs.readFileSync(join(share, 'output'), 'utf8');
    await until(() => said().includes('"sharing files"'));
    expect(said()).toMatch(/output","reason":"ownFile"[^]*"files":1,/);
  });
});
