// Disks with other rules than the platform's, folders that are there already, and two runs at once.
import fs, { mkdirSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { USUAL_DISK, visibleName } from '../../src/download/names.js';
import { probe, rulesOfDisk } from '../../src/download/store/disk-rules.js';
import { BEAT, OwnerFile } from '../../src/download/store/owner-file.js';
import { readMetainfo } from '../../src/download/torrent/metainfo.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { digestOf, digestOfFolder, noise, PIECE, torrentOf, urnHash, writeTree } from './support/content.js';
import { startRawWeb } from './support/raw-web.js';
import { getHere, startDownload, torrentFile } from './support/run.js';
import { startWeb } from './support/servers.js';

describe("a disk's rules", () => {
  /** `keyOf` gives what the disk makes of a name, or undefined if it refuses it. */
  function diskOf(keyOf: (name: string) => string | undefined) {
    const keys = new Set();
    return (name: string) => keyOf(name) !== undefined && !keys.has(keyOf(name)) && Boolean(keys.add(keyOf(name)));
  }
  const DISKS = {
    exFAT: (name) => (/["*:<>?|]/.test(name) ? undefined : name.replace(/\.+$/, '').toUpperCase()),
    APFS: (name) => name.normalize('NFD').toLowerCase(),
    eCryptfs: (name) => (Buffer.byteLength(name) > 143 ? undefined : name),
    'FAT mounted for ASCII': (name) => (/["*:<>?|]|[^ -~]/.test(name) ? undefined : name.toUpperCase()),
  };
  const long = 'é'.repeat(100);
  const names = [
    'ReadMe',
    'readme',
    'a: b?',
    'a_ b_',
    'end.',
    'end',
    'ς',
    'σ',
    'é',
    'e\u0301',
    '🎵',
    `${long}1`,
    `${long}2`,
  ];

  test.for(Object.keys(DISKS))('are found by trying, and every file gets a name that %s takes', async (kind) => {
    const rules = probe(diskOf(DISKS[kind]));
    const torrent = torrentOf(Object.fromEntries(names.map((name) => [`t/${name}`, noise(1)])));
    const paths = (await readMetainfo(torrent.bytes, rules)).content.files.map(({ path }) => path[0]);
    expect(paths.filter(diskOf(DISKS[kind]))).toHaveLength(names.length);
    expect(paths[0]).toBe('ReadMe');
    expect(names.map((name) => DISKS[kind](`${visibleName(name, rules)} (2)`))).not.toContain(undefined);
  });

  /** Makes `node:fs` answer as it does on FAT under `fusefat`, until the test ends. */
  function mountFat() {
    const { openSync, renameSync } = fs;
    const refuse = (code: string) => {
      throw Object.assign(new Error(code), { code });
    };
    const checked = (path: string) => {
      const key = DISKS.exFAT(basename(path)) ?? refuse('EINVAL');
      return join(
        dirname(path),
        readdirSync(dirname(path)).find((name) => DISKS.exFAT(name) === key) ?? basename(path),
      );
    };
    vi.spyOn(fs, 'openSync').mockImplementation((path, ...rest) => openSync(checked(path), ...rest));
    vi.spyOn(fs, 'renameSync').mockImplementation((from, to) => {
      if (statSync(from).isDirectory())
        for (const name of readdirSync(from)) rmSync(join(from, name), { recursive: true });
      renameSync(from, checked(to));
    });
    vi.spyOn(fs, 'linkSync').mockImplementation(() => refuse('EPERM'));
    vi.spyOn(fs, 'statfsSync').mockReturnValue({ type: 0x4d44 });
    syncBuiltinESMExports();
    onTestFinished(() => (vi.restoreAllMocks(), syncBuiltinESMExports()));
  }

  test('are followed by the command, which also refuses at once a file that FAT cannot hold', async () => {
    const tree = { 't/ReadMe': noise(3), 't/readme': noise(3, 2), 't/sub/a': noise(1) };
    const web = await startWeb({ ...tree, 'talk: 1.ogg': noise(3, 3) });
    const links = [`${web.url}talk%3A 1.ogg`, torrentFile(tree, { 'url-list': web.url })];
    mountFat();
    const { stderr, out } = await getHere([...links, `magnet:?xt=urn:sha1:${'A'.repeat(32)}&xl=${2 ** 32}`]);
    const saved = {
      'talk_ 1.ogg': noise(3, 3),
      't/ReadMe': noise(3),
      't/readme (2)': noise(3, 2),
      't/sub/a': noise(1),
    };
    expect([digestOfFolder(out), stderr]).toEqual([digestOf(saved), expect.stringContaining('no file of 4 GiB')]);
  });

  test('change no name that the disk takes, and the trial leaves nothing behind', () => {
    const out = scratchDir();
    expect([rulesOfDisk(out), readdirSync(out)]).toEqual([USUAL_DISK, []]);
    expect(visibleName('talk: part 1.mp4', probe(diskOf(DISKS.APFS)))).toBe('talk: part 1.mp4');
    expect(visibleName('talk: part 1.mp4', probe(diskOf(DISKS.exFAT)))).toBe('talk_ part 1.mp4');
  });
});

describe('a torrent whose folder is there already', () => {
  const [a, b, c] = [1, 2, 3].map((seed) => noise(4 * PIECE + 100, seed));
  const tree = { 't/a': a, 't/sub/b': b, 't/c': c, 't/empty': Buffer.alloc(0) };
  const mine = { 't/notes.txt': Buffer.from('mine') };
  const flipped = (bytes: Buffer, at: number) => Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1);
  const within = (folder: string, files) =>
    Object.fromEntries(Object.entries(files).map(([path, bytes]) => [path.replace(/^t/, folder), bytes]));

  async function fetchOver(there, wanted = tree, intercept?, out = writeTree(scratchDir(), there)) {
    const web = await startWeb(wanted, intercept);
    const run = await startDownload(torrentFile(wanted, { 'url-list': web.url }), { out });
    return {
      ...run,
      piecesFetched: () => Math.ceil(web.requests.reduce((sum, { start, end }) => sum + end - start, 0) / PIECE),
    };
  }

  test.for([
    ['is missing', {}, 5],
    ['is cut short', { 't/sub/b': b.subarray(0, 2 * PIECE) }, 3],
    ['has a hole', { 't/sub/b': Buffer.from(b).fill(0, PIECE, PIECE + 99) }, 1],
  ])('is completed where it is if a file %s', async ([, middle, pieces]) => {
    const run = await fetchOver({ 't/a': a, 't/c': c, ...middle, ...mine });
    const { ino } = statSync(join(run.out, 't/a'));
    await run.expectTree({ ...tree, ...mine });
    expect([run.piecesFetched(), statSync(join(run.out, 't/a')).ino]).toEqual([pieces, ino]);
  });

  test.for([
    [tree, 't/c'],
    [{ one: c }, 'one'],
  ])('has a damaged file replaced, and keeps what was there (%#)', async ([wanted, path]) => {
    const run = await fetchOver({ ...wanted, [path]: flipped(c, 2 * PIECE) }, wanted);
    await run.expectTree({ ...wanted, [`osqh-replaced/${path}`]: flipped(c, 2 * PIECE) });
    expect([run.piecesFetched(), run.download.report().notes]).toEqual([1, [expect.stringContaining('osqh-replaced')]]);
  });

  test.for([
    ['another file', noise(c.length, 9), 5],
    ['a longer one', Buffer.concat([c, Buffer.from('my notes')]), 0],
  ])('is left as it is if it has %s under one of its names, and lends its sound pieces', async ([, other, pieces]) => {
    const there = { 't/a': a, 't/sub/b': b, 't/c': other };
    const run = await fetchOver(there);
    await run.expectTree({ ...there, ...within('t (2)', tree) });
    expect(run.piecesFetched()).toBe(pieces);
  });

  test('is used if it is empty, and not if all that it shares is the name', async () => {
    const out = scratchDir();
    mkdirSync(join(out, 't'));
    await (await fetchOver({}, tree, undefined, out)).expectTree(tree);
    await (await fetchOver(mine)).expectTree({ ...mine, ...within('t (2)', tree) });
  });

  test('is known by files too small to fill a piece', async () => {
    const small = { 't/a': noise(9), 't/b': noise(9, 2) };
    await (await fetchOver({ 't/a': small['t/a'] }, small)).expectTree(small);
  });

  test('is left as it is if a file in it is only alike', async () => {
    const [there, wanted] = [{ 't/VERSION': Buffer.from('1.2.3') }, { 't/VERSION': Buffer.from('1.2.4'), 't/a': a }];
    await (await fetchOver(there, wanted)).expectTree({ ...there, ...within('t (2)', wanted) });
  });

  test('is not written to through a link in it', async () => {
    const [out, elsewhere] = [writeTree(scratchDir(), { 't/a': a }), scratchDir()];
    symlinkSync(elsewhere, join(out, 't/sub'));
    await (await fetchOver({}, tree, undefined, out)).expectTree({ 't/a': a, ...within('t (2)', tree) });
    expect(readdirSync(elsewhere)).toEqual([]);
  });

  test('is untouched by a run that fails, and checked again if it changes during one', async () => {
    const there = { 't/a': a, 't/sub/b': b };
    const out = writeTree(scratchDir(), there);
    await (await fetchOver({}, tree, ({ response }) => response.writeHead(401).end(), out)).settle();
    expect(digestOfFolder(join(out, 't'))).toEqual(digestOf({ a, 'sub/b': b }));
    const spoiled = await fetchOver({}, tree, () => writeFileSync(join(out, 't/a'), a.subarray(0, PIECE)), out);
    await expect(spoiled.finished).rejects.toThrow('has changed since it was checked');
    await (await fetchOver({}, tree, undefined, out)).expectTree(tree);
  });
});

describe('two runs of one download', () => {
  const data = noise(9000);

  test.for(['@/f', `magnet:?xt=urn:sha1:${urnHash(data)}&xs=@/f`])(
    'both end well, with one request: %s',
    async (link) => {
      let answer;
      const web = await startRawWeb(
        ({ file }) => (answer = () => file(data, { 'Content-Disposition': 'attachment; filename=g' })),
      );
      const first = await startDownload(link.replace('@', web.origin));
      await until(() => answer);
      // Another path to the same folder must meet the same lock.
      const out = join(scratchDir(), 'link');
      symlinkSync(first.out, out);
      const second = await startDownload(link.replace('@', web.origin), { out });
      await until(() => second.download.report().search);
      answer();
      expect([await first.finished, await second.finished]).toEqual([join(first.out, 'g'), join(out, 'g')]);
      expect([readdirSync(out), web.requests.length]).toEqual([['g'], 1]);
    },
  );

  test('the one that waits can be stopped, and takes nothing with it', async () => {
    const web = await startRawWeb(() => {});
    const { out } = await startDownload(`${web.origin}/f`);
    await until(() => web.requests.length);
    const second = await startDownload(`${web.origin}/f`, { out });
    await until(() => second.download.report().search);
    expect([(await second.stop()).message, readdirSync(out).length]).toEqual(['stopped by the test', 1]);
  });

  test('one on another machine is waited for while it counts, with no regard to file times', async ({
    onTestFinished,
  }) => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const folder = scratchDir();
    const [path, owner, onLost] = [join(folder, 'owner'), new OwnerFile(folder, true), vi.fn()];
    writeFileSync(path, 'elsewhere 0');
    expect(owner.take()).toBe(false);
    let isFree = false;
    void owner.outwait(new AbortController().signal).then(() => (isFree = true));
    for (let beat = 1; beat < 20; beat++) {
      writeFileSync(path, `elsewhere ${beat}`);
      await vi.advanceTimersByTimeAsync(BEAT.everyMs);
    }
    expect(isFree).toBe(false);
    await vi.advanceTimersByTimeAsync(BEAT.missedMs + 2 * BEAT.everyMs);
    expect([isFree, owner.take()]).toEqual([true, true]);

    const [before, leave] = [readFileSync(path, 'utf8'), owner.keep(onLost)];
    await vi.advanceTimersByTimeAsync(2 * BEAT.everyMs);
    expect([readFileSync(path, 'utf8') === before, onLost.mock.calls.length]).toEqual([false, 0]);
    rmSync(path);
    await vi.advanceTimersByTimeAsync(2 * BEAT.everyMs);
    expect(onLost).toHaveBeenCalled();
    leave();
  });
});
