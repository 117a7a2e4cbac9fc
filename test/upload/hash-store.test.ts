import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { silentLog } from '../../src/base/log.js';
import { Problems } from '../../src/base/problems.js';
import { DataFolder } from '../../src/net/files/data-folder.js';
import { GUID_FILE } from '../../src/net/files/identity.js';
import { TigerTree } from '../../src/tiger/tree.js';
import { Entries } from '../../src/upload/index/entries.js';
import { shortStampOf } from '../../src/upload/index/stamp.js';
import { DAYS_REMEMBERED } from '../../src/upload/library/forgetting.js';
import { HashStore } from '../../src/upload/store/hash-store.js';
import { until } from '../support/wait.js';
import { makeFolders, passTime, sha1Of, shareFiles, startSharing, urlOf, writeFiles } from './support/sharing-rig.js';

const sample = (name) => fs.readFileSync(new URL(`../fixtures/stored/${name}`, import.meta.url));
const journalOf = ({ dataDir }) => join(dataDir, 'hashes.jsonl');
const hashedBy = ({ sharing }) => sharing.shares().scan.filesHashed;
const numbered = (path, index) => ({ path, fingerprint: '1:2:3', sha1: sha1Of(path), index });

async function open(files, dataDir = makeFolders().dataDir) {
  writeFiles(dataDir, files);
  const entries = new Entries();
  const store = await HashStore.open(dataDir, entries, { log: silentLog, problems: new Problems() });
  await store.load(new AbortController().signal);
  return { entries, store, dataDir };
}

describe('format 1', () => {
  it('opens, is written in format 2, and is left as it was', async () => {
    const { dataDir } = await open({ 'hashes.json': sample('hashes-v1.json') });
    expect(fs.readFileSync(join(dataDir, 'hashes.json'))).toEqual(sample('hashes-v1.json'));
    fs.rmSync(join(dataDir, 'hashes.json'));
    const { entries } = await open({}, dataDir);
    const stamp = '3:1717408800000000000:1717408800123456789';
    expect(entries.get('/srv/pub/letters/abc.txt').hashes).toEqual({ stamp, sha1: sha1Of('abc'), index: 7 });
    expect(entries.nextIndex).toBe(8);
  });

  it('is read in pieces, whatever its names and its layout', async () => {
    const files = Array.from({ length: 1000 }, (_, n) => numbered(`/srv/${n} {"日本語\\"}} \\`, n + 1));
    const text = JSON.stringify({ files, version: 1, nextIndex: 5000 }, null, 2);
    const { entries } = await open({ 'hashes.json': `\uFEFF${text.replaceAll('\n', '\r\n')}` });
    expect([...entries.each()].map(({ path, hashes }) => [path, hashes.sha1])).toEqual(
      files.map(({ path, sha1 }) => [path, sha1]),
    );
    expect(entries.nextIndex).toBe(5000);
  });

  it('stays on offer while its trees are added', async () => {
    const folders = makeFolders({ abc: 'abc', huge: 2 ** 40 });
    const files = ['abc', 'huge'].map((name, n) => {
      const path = join(folders.share, name);
      return { path, fingerprint: shortStampOf(fs.statSync(path, { bigint: true })), sha1: sha1Of(name), index: 7 + n };
    });
    writeFiles(folders.dataDir, { 'hashes.json': JSON.stringify({ version: 1, nextIndex: 9, files }) });
    const { sharing, find, get } = await startSharing(folders);
    await until(() => find('abc')[0].tigerRoot);
    expect(find('abc')).toMatchObject([{ index: 7, tigerRoot: TigerTree.of(Buffer.from('abc')).root }]);
    expect(sharing.stats()).toMatchObject({ files: 2, filesToHash: 0, scan: { filesHashed: 0, filesWithoutTree: 1 } });
    const { status, headers } = await get('/get/8/huge', { Range: 'bytes=0-0' });
    expect([status, headers['x-thex-uri']]).toEqual([206, undefined]);
  });
});

describe('format 2', () => {
  it('opens, and the last line for a path holds', async () => {
    const { entries } = await open({ 'hashes.jsonl': sample('hashes-v2.jsonl') });
    expect([...entries.each()]).toMatchObject([
      {
        path: '/srv/pub/letters/abc.txt',
        hashes: { sha1: sha1Of('abc'), tigerRoot: TigerTree.of(Buffer.from('abc')).root, index: 7, unchecked: true },
      },
      { path: '/srv/pub/notes.txt', hashes: { content: 'private', goneSince: 20_000 } },
    ]);
    expect(entries.nextIndex).toBe(10);
  });

  it('is refused when it is from a newer release', async () => {
    await expect(open({ 'hashes.jsonl': '{"version":3}\n' })).rejects.toThrow('newer osqh');
  });

  it('loses only the lines that damage or a crash has hit', async () => {
    const before = await shareFiles({ a: 'a', b: 'b', c: 'c' });
    await before.sharing.stop();
    const text = fs.readFileSync(journalOf(before), 'utf8');
    fs.writeFileSync(journalOf(before), text.replace(sha1Of('a'), '\0\0').slice(0, -20));
    const after = await startSharing(before);
    expect([hashedBy(after), after.warnings()]).toMatchObject([2, [{ damagedLines: 2 }]]);
    await after.sharing.stop();
    const last = await startSharing(before);
    expect([hashedBy(last), last.warnings()]).toEqual([0, []]);
  });

  it('does not grow for ever, and keeps what changes while it is written anew', async () => {
    const { entries, store, dataDir } = await open({ 'hashes.jsonl': sample('hashes-v2.jsonl') });
    const put = (index) =>
      entries.put({ path: '/a', state: 'away', hashes: { stamp: '1:2:3', sha1: sha1Of('a'), index } });
    let index = 10;
    while (index < 2000) put(++index);
    let isSaved = false;
    void store.save().then(() => (isSaved = true));
    while (!isSaved) await new Promise((resolve) => setImmediate(() => resolve(index < 2500 && put(++index))));
    await store.save();
    expect(fs.readFileSync(journalOf({ dataDir }), 'utf8').split('\n').length).toBeLessThan(600);
    expect((await open({}, dataDir)).entries.get('/a').hashes.index).toBe(index);
  });

  it('leaves alone the hashes on a disk that is mounted over the data folder', async () => {
    const rig = await shareFiles({ a: 'a' });
    const folder = await DataFolder.open(rig.dataDir, new Problems(), silentLog);
    onTestFinished(() => folder.close());
    folder.watch(new VirtualClock(), Buffer.alloc(16), async () => undefined);
    fs.renameSync(rig.dataDir, `${rig.dataDir}-beneath`);
    writeFiles(rig.dataDir, { [GUID_FILE]: `"${'1'.repeat(32)}"`, 'hashes.jsonl': sample('hashes-v2.jsonl') });
    writeFiles(rig.share, { b: 'b' });
    await rig.sharing.rescan();
    expect(fs.readFileSync(journalOf(rig))).toEqual(sample('hashes-v2.jsonl'));
    expect(rig.problems()).toEqual(['hashesNotSaved']);
  });

  it('is a problem while it cannot be written, and then catches up', async () => {
    const rig = await shareFiles({ a: 'a' });
    fs.renameSync(rig.dataDir, `${rig.dataDir}-away`);
    writeFiles(rig.share, { b: 'b' });
    await rig.sharing.rescan();
    expect(rig.problems()).toEqual(['hashesNotSaved']);
    fs.renameSync(`${rig.dataDir}-away`, rig.dataDir);
    rig.clock.advance(10_000);
    await until(() => rig.problems().length === 0);
    await rig.sharing.stop();
    expect(hashedBy(await startSharing(rig))).toBe(0);
  });
});

describe('a share that is absent', () => {
  const LEAVING = {
    shareMissing: () => undefined,
    shareEmpty: ({ share }) => fs.mkdirSync(share),
  };

  it.for(Object.keys(LEAVING))(
    'at the start (%s) stops nothing, forgets nothing, and is shared when it comes',
    async (kind) => {
      const before = await shareFiles({ 'album/song': 'song' });
      await before.sharing.stop();
      writeFiles(before.root, { 'local/other': 'other' });
      fs.renameSync(before.share, `${before.share}-disk`);
      LEAVING[kind](before);
      const rig = await startSharing(before, { share: [before.share, join(before.root, 'local')] });
      const statuses = async (...urls) => Promise.all(urls.map(async (url) => (await rig.get(url)).status));
      expect(rig.problems()).toEqual([kind]);
      expect(await statuses(urlOf('song'), '/files/pub/album/song', urlOf('other'), urlOf('none'))).toEqual([
        503, 503, 200, 404,
      ]);
      for (let month = 0; month < 2; month++) await afterDays(rig, DAYS_REMEMBERED + 1);
      fs.renameSync(`${before.share}-disk`, before.share);
      await passTime(rig, 10);
      expect([rig.problems(), await statuses(urlOf('song')), hashedBy(rig)]).toEqual([[], [200], 0]);
    },
  );

  it.for(Object.keys(LEAVING))(
    'later (%s) is off offer within 10 s, and its clients are told to wait',
    async (kind) => {
      const rig = await shareFiles({ 'album/song': 'song' });
      fs.renameSync(rig.share, `${rig.share}-disk`);
      LEAVING[kind](rig);
      await passTime(rig, 10);
      expect([rig.problems(), rig.names('song'), (await rig.get(urlOf('song'))).status]).toEqual([[kind], [], 503]);
    },
  );
});

async function afterDays({ sharing }, days) {
  const now = Date.now() + days * 86_400_000;
  vi.useRealTimers();
  vi.useFakeTimers({ toFake: ['Date'], now });
  onTestFinished(() => void vi.useRealTimers());
  await sharing.rescan();
}

it('a missing file keeps its hash and its tree for 30 days, as on a disk that is mounted within the share', async () => {
  const rig = await shareFiles({ 'usb/film': 300_000, stays: 'a' });
  const move = (from, to) => fs.renameSync(join(rig.root, from), join(rig.root, to));
  const trees = () => fs.readdirSync(join(rig.dataDir, 'trees'), { recursive: true }).filter((name) => name.length > 2);
  for (const [days, hashed] of [
    [DAYS_REMEMBERED - 1, 0],
    [DAYS_REMEMBERED + 1, 1],
  ]) {
    move('pub/usb', 'usb');
    await rig.sharing.rescan();
    await afterDays(rig, days);
    await until(() => trees().length === 1 - hashed);
    move('usb', 'pub/usb');
    await rig.sharing.rescan();
    expect([rig.names('film'), hashedBy(rig)]).toEqual([['film'], hashed]);
  }
});
