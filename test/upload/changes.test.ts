import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { CALLS_BEFORE_THREAD } from '../../src/upload/library/scan-thread.js';
import { until } from '../support/wait.js';
import { makeFolders, passTime, sha1Of, shareFiles, startSharing, urlOf, writeFiles } from './support/sharing-rig.js';

/** Three chunks, so that a change in mid-upload meets a read that is yet to come. */
const FILM = seededRandom(2).bytes(600_000);
const OTHER_FILM = Buffer.concat([FILM.subarray(0, -1), Buffer.of(~FILM.at(-1))]);

/** Time stamps are coarse, and a change within the same tick would not show. */
async function nextTick({ root }) {
  const now = () => (fs.writeFileSync(join(root, 'tick'), 'x'), fs.statSync(join(root, 'tick')).ctimeMs);
  const start = now();
  await until(() => now() > start);
}

async function shareFilm(settings?) {
  const folders = makeFolders({ 'films/film.mkv': FILM });
  const path = join(folders.share, 'films/film.mkv');
  fs.utimesSync(path, 1000, 1000);
  await nextTick(folders);
  return { ...(await startSharing(folders, settings)), path };
}

function editInPlace({ path }) {
  fs.writeFileSync(path, OTHER_FILM);
  fs.utimesSync(path, 1000, 1000);
}

/** The cap holds the upload up until `finish` lifts it. */
async function inMidUpload() {
  const rig = await shareFilm({ uploadRate: 1000 });
  const connection = await rig.client();
  connection.send(urlOf(FILM));
  await until(() => rig.sharing.stats().sentBytes > 0);
  function finish() {
    rig.settings.uploadRate = 0;
    rig.clock.advance(50);
    return connection.reply();
  }
  return { ...rig, finish };
}

const EXPLAINED = {
  'a chmod': ({ path }) => fs.chmodSync(path, 0o604),
  'a hard link': ({ path, root }) => fs.linkSync(path, join(root, 'linked')),
  'a new name': ({ path, share }) => fs.renameSync(path, join(share, 'film (1999).mkv')),
  'a new name for its folder': ({ share }) => fs.renameSync(join(share, 'films'), join(share, 'cinema')),
};
const HARMLESS = {
  ...EXPLAINED,
  'a touch': ({ path }) => fs.utimesSync(path, 2000, 2000),
  'a chmod to the same mode': ({ path }) => fs.chmodSync(path, fs.statSync(path).mode),
  'a restored backup': ({ path, root }) => (
    fs.copyFileSync(path, join(root, 'copy')),
    fs.renameSync(join(root, 'copy'), path)
  ),
};
const HARMFUL = {
  'an edit that keeps its size and time': editInPlace,
  'such an edit and a chmod': (rig) => (editInPlace(rig), fs.chmodSync(rig.path, 0o604)),
  'such an edit and a new name': (rig) => (editInPlace(rig), EXPLAINED['a new name'](rig)),
  'more bytes': ({ path }) => fs.appendFileSync(path, 'more'),
  'its removal': ({ path }) => fs.rmSync(path),
};

describe('a hash', () => {
  it.for(Object.keys(HARMLESS))('survives %s, and so do its index and an upload', async (change) => {
    const rig = await inMidUpload();
    const [{ index }] = rig.find('film');
    HARMLESS[change](rig);
    expect((await rig.finish()).body.equals(FILM)).toBe(true);
    for (const url of [urlOf(FILM), `/get/${index}/film.mkv`]) {
      expect((await rig.get(url, { Range: 'bytes=0-0' })).status).toBe(206);
    }
  });

  it.for(Object.keys(EXPLAINED))('needs no reading after %s, also while the node was down', async (change) => {
    const before = await shareFilm();
    await before.sharing.stop();
    EXPLAINED[change](before);
    const { sharing, find } = await startSharing(before);
    expect([find('film').map(({ sha1 }) => sha1), sharing.shares().scan.filesHashed]).toEqual([[sha1Of(FILM)], 0]);
  });

  it.for(Object.keys(HARMFUL))('is not served after %s', async (change) => {
    const rig = await shareFilm();
    HARMFUL[change](rig);
    expect((await rig.get(urlOf(FILM))).status).toBe(404);
    expect(rig.sharing.search([], [sha1Of(FILM)])).toEqual([]);
  });

  it.for(['an edit that keeps its size and time', 'more bytes', 'its removal'])(
    'ends an upload after %s',
    async (change) => {
      const rig = await inMidUpload();
      HARMFUL[change](rig);
      expect((await rig.finish()).body.length).toBeLessThan(FILM.length);
      expect(rig.sharing.stats().uploads).toMatchObject({ fileChanged: 1 });
    },
  );

  it('is replaced by a scan after an edit that keeps the size and time', async () => {
    const rig = await shareFilm();
    editInPlace(rig);
    await rig.sharing.rescan();
    expect(rig.find('film')).toMatchObject([{ sha1: sha1Of(OTHER_FILM) }]);
  });

  it('is served from a copy when the first file has changed', async () => {
    const { share, get } = await shareFiles({ a: 'same', b: 'same', c: 'same' });
    writeFiles(share, { a: 'longer', c: 'longer' });
    expect(String((await get(urlOf('same'))).body)).toBe('same');
  });

  it('is not followed to where its folder has been moved, outside the share', async () => {
    const { get, share, root } = await shareFiles({ 'folder/file': 'now private' });
    fs.renameSync(join(share, 'folder'), join(root, 'private'));
    fs.symlinkSync(join(root, 'private'), join(share, 'folder'));
    expect((await get('/files/pub/folder/file')).status).toBe(404);
  });
});

describe('within a minute, and with no rescan', () => {
  it('a new file is offered and a deleted one is not, at any moment of the rounds', async () => {
    const rig = await shareFiles({ 'a/b/old': 'old' });
    for (const [n, ticks] of [0, 1, 2].entries()) {
      await passTime(rig, ticks * 10);
      writeFiles(rig.share, { [`a/b/new ${n}/fresh${n}`]: `${n}` });
      await passTime(rig, 50);
      expect(rig.names(`fresh${n}`)).toEqual([`fresh${n}`]);
    }
    fs.rmSync(join(rig.share, 'a/b'), { recursive: true });
    await passTime(rig, 30);
    expect(rig.sharing.totals.files).toBe(0);
  });

  it('a file is offered once it has stopped growing, and until then gets a 503', async () => {
    const rig = await shareFiles({});
    const path = join(rig.share, 'copying');
    for (let n = 0; n < 6; n++) {
      fs.appendFileSync(path, 'x');
      await passTime(rig, 10);
    }
    expect([rig.names('copying'), (await rig.get('/files/pub/copying')).status]).toEqual([[], 503]);
    expect(rig.sharing.stats().scan).toMatchObject({ filesHashed: 0, skipped: { growing: 1 } });
    await passTime(rig, 10);
    expect(rig.find('copying')).toMatchObject([{ sha1: sha1Of('xxxxxx') }]);
    // The copy had only paused.
    fs.appendFileSync(path, 'end');
    await passTime(rig, 50);
    expect(rig.find('copying')).toMatchObject([{ sha1: sha1Of('xxxxxxend') }]);
  });
});

it('a scan that is large enough for a thread of its own sees what a small one sees', async () => {
  const many = Array.from({ length: CALLS_BEFORE_THREAD + 50 }, (_, n) => [`flat/${n}`, '']);
  // Folders are entered in reverse order, so the thread is running by the time of `album`.
  const folders = makeFolders({
    ...Object.fromEntries(many),
    'album/song': 'a',
    'album/gone': 'b',
    'album/id_rsa': 'c',
  });
  fs.symlinkSync('song', join(folders.share, 'album/alias'));
  fs.symlinkSync(folders.root, join(folders.share, 'album/out'));
  const threads = [];
  const onWorker = (worker) => worker.once('message', (answer) => threads.push(typeof answer));
  process.on('worker', onWorker);
  onTestFinished(() => void process.off('worker', onWorker));
  const rig = await startSharing(folders);
  expect(threads).toContain('string');
  expect(rig.sharing.stats()).toMatchObject({
    files: many.length + 3,
    scan: { skipped: { private: 1, linkOutside: 1 } },
  });
  fs.rmSync(join(rig.share, 'album/gone'));
  writeFiles(rig.share, { 'album/song': 'longer', 'album/new': 'd' });
  await passTime(rig, 50);
  expect(['song', 'alias', 'gone', 'new'].map((name) => rig.find(name)[0]?.size)).toEqual([6, 6, undefined, 1]);
});
