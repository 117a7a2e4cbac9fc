import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { UsageError } from '../../src/base/errors.js';
import { MAX_RESULTS } from '../../src/upload/index/catalogue.js';
import { indexKeys } from '../../src/wire/keywords.js';
import { qrpTableOf } from '../../src/wire/qrp.js';
import { until } from '../support/wait.js';
import { makeFolders, sha1Of, shareFiles, startSharing, urlOf, writeFiles } from './support/sharing-rig.js';

describe('queries', () => {
  const files = {
    'Beyoncé - Déjà Vu.mp3': 'abc',
    'live/U2 live.ogg': 'b',
    'copy/U2 live.ogg': 'b',
    '東京物語.mkv': 'c',
  };

  it('match when each word starts a word of the name, whatever the case and accents', async () => {
    const { names } = await shareFiles(files);
    for (const query of ['beyonce', 'VU deja', 'beyo mp3', 'déjà v'])
      expect(names(query)).toEqual([Object.keys(files)[0]]);
    for (const query of ['beyonce live', 'yonce', 'copy', '', 'u', 'be']) expect(names(query)).toEqual([]);
    expect(names('u2')).toEqual(['U2 live.ogg']);
    expect(names('東京')).toEqual(['東京物語.mkv']);
  });

  it('match by SHA-1, and then ignore the words', async () => {
    const { sharing } = await shareFiles(files);
    // FIPS 180's digest of "abc", in base 32.
    const sha1 = 'VGMT4NSHA2AWVOR6EVYXQUGCNSONBWE5';
    expect(sharing.search(['other'], [sha1])).toMatchObject([{ name: 'Beyoncé - Déjà Vu.mp3', size: 3, sha1 }]);
    expect(sharing.search(['live'], [sha1Of('absent')])).toEqual([]);
  });

  it('get 100 results at most', async () => {
    const many = Object.fromEntries(Array.from({ length: MAX_RESULTS + 1 }, (_, n) => [`track ${n}`, `${n}`]));
    expect((await shareFiles(many)).find('track')).toHaveLength(MAX_RESULTS);
  });

  it('are drawn by QRP keys that follow the files', async () => {
    const { sharing, share } = await shareFiles({ 'winter song': 'a', 'summer song': 'b' });
    const { revision } = sharing;
    const left = ['summer', 'summe', 'summ', 'sum', 'song', 'son', `urn:sha1:${sha1Of('b')}`];
    const holdsJust = (keys) => Buffer.compare(sharing.qrpTable.bitmap, qrpTableOf(16, keys).bitmap) === 0;
    expect(holdsJust([...left, ...indexKeys('winter'), `urn:sha1:${sha1Of('a')}`])).toBe(true);
    await sharing.rescan();
    expect(sharing.revision).toBe(revision);
    fs.rmSync(join(share, 'winter song'));
    await sharing.rescan();
    expect(sharing.revision).toBeGreaterThan(revision);
    expect(holdsJust(left)).toBe(true);
    expect(sharing.totals).toEqual({ files: 1, bytes: 1 });
  });
});

describe('the scan', () => {
  it('leaves out hidden files, the data folder, pipes, and links that lead to any of them or outside', async () => {
    const folders = makeFolders({ 'a/open': 'open', '.env': 'x', '.git/config': 'x', 'state/key.pem': 'x' });
    writeFiles(folders.root, { 'pub-private/secret': 'x' });
    const links = { file: '../pub-private/secret', folder: '..', env: '.env', git: '.git', key: 'state/key.pem' };
    const harmless = { 'a/loop': '..', dangling: 'nowhere', alias: 'a/open', b: 'a' };
    for (const [name, target] of Object.entries({ ...links, ...harmless }))
      fs.symlinkSync(target, join(folders.share, name));
    execFileSync('mkfifo', [join(folders.share, 'pipe')]);
    const { sharing, get } = await startSharing({ ...folders, dataDir: join(folders.share, 'state') });
    expect(sharing.shares().shares).toEqual([{ name: 'pub', path: folders.share, files: 3, bytes: 12 }]);
    expect(sharing.shares().scan.skipped).toMatchObject({ hidden: 4, dataFolder: 2, linkOutside: 2, notAFile: 3 });
    for (const path of ['a/open', 'alias', 'b/open'])
      expect(String((await get(`/files/pub/${path}`)).body)).toBe('open');
    for (const path of ['.env', 'state/key.pem', 'file', 'git/config'])
      expect((await get(`/files/pub/${path}`)).status).toBe(404);
    expect((await get(urlOf('x'))).status).toBe(404);
  });

  it('does not walk every path through folders that link to each other', async () => {
    const names = ['a', 'b', 'c', 'd'];
    const folders = makeFolders(Object.fromEntries(names.map((name) => [`${name}/file`, name])));
    for (const from of names) {
      for (const to of names) if (to !== from) fs.symlinkSync(`../${to}`, join(folders.share, from, to));
    }
    const { sharing, get } = await startSharing(folders);
    expect(sharing.totals.files).toBe(names.length ** 2);
    expect(String((await get('/files/pub/a/b/file')).body)).toBe('b');
    expect((await get('/files/pub/a/b/c/file')).status).toBe(404);
  });

  it('says which name is not UTF-8', async (context) => {
    if (process.platform !== 'linux') context.skip('this file system takes only Unicode names');
    const folders = makeFolders({ fine: 'a' });
    fs.writeFileSync(Buffer.from(join(folders.share, 'café'), 'latin1'), 'b');
    const { sharing, warnings } = await startSharing(folders);
    expect(sharing.totals.files).toBe(1);
    expect(warnings()[0]).toMatchObject({ file: join(folders.share, 'caf\uFFFD'), reason: 'its name is not UTF-8' });
  });

  it('tells shares of one name apart, and takes a hidden folder that was named', async () => {
    const folders = makeFolders({ file: 'first' });
    writeFiles(folders.root, { '.more/pub/file': 'second' });
    const share = [folders.share, `${folders.share}/`, join(folders.root, '.more/pub')];
    const { sharing, get } = await startSharing(folders, { share });
    expect(sharing.shares().shares.map(({ name }) => name)).toEqual(['pub', 'pub-2']);
    expect(String((await get('/files/pub-2/file')).body)).toBe('second');
  });

  it('serves a share within a share once, by either name', async () => {
    const folders = makeFolders({ top: 'a', 'inner/file': 'b' });
    const { sharing, get } = await startSharing(folders, { share: [folders.share, join(folders.share, 'inner')] });
    expect(sharing.shares().shares.map(({ files }) => files)).toEqual([1, 1]);
    for (const path of ['pub/inner/file', 'inner/file']) expect(String((await get(`/files/${path}`)).body)).toBe('b');
  });

  it.each([
    ['pub/file', 'it is not a folder'],
    ['data', 'is never served'],
  ])('refuses to share %s', async (path, reason) => {
    const folders = makeFolders({ file: 'a' });
    const error = await startSharing(folders, { share: [join(folders.root, path)] }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).toContain(reason);
  });

  it('runs in the background, shows progress, offers small files first and can be stopped', async () => {
    const { sharing, share, names, get, clock, logged } = await shareFiles(
      { huge: 2 ** 40, small: 'a' },
      { hashed: false },
    );
    await until(() => sharing.shares().scan.bytesHashed > 1);
    expect(sharing.shares().scan).toMatchObject({
      state: 'hashing',
      filesToHash: 2,
      filesHashed: 1,
      bytesToHash: 2 ** 40 + 1,
    });
    expect((await get('/files/pub/small')).status).toBe(200);
    for (const url of ['/files/pub/huge', urlOf('any hash may be its')])
      expect(await get(url)).toMatchObject({ status: 503, headers: { 'retry-after': '10' } });
    clock.advance(10_000);
    expect(logged.at(-1)).toMatchObject({ message: 'hashing shared files', filesHashed: 1 });
    writeFiles(share, { late: 'b' });
    await until(() => (clock.advance(10_000), names('late').length === 1), 'a small file to overtake the huge one');
    await sharing.stop();
  });

  it('is repeated every 30 minutes', async () => {
    const { share, clock, names } = await shareFiles({});
    writeFiles(share, { fresh: 'a' });
    clock.advance(30 * 60_000);
    await until(() => names('fresh').length === 1);
  });
});

describe('the hash cache', () => {
  it('spares unchanged files after a restart, and keeps their indexes', async () => {
    const folders = makeFolders({ kept: 'kept', edited: 'old' });
    const before = await startSharing(folders);
    const [kept, edited] = [before.find('kept'), before.find('edited')];
    await before.sharing.stop();
    writeFiles(folders.share, { edited: 'newer', added: 'a' });
    const after = await startSharing(folders);
    expect(after.logged.find(({ message }) => message === 'sharing files')).toMatchObject({ files: 3, hashed: 2 });
    expect(after.find('kept')).toEqual(kept);
    expect(after.find('edited')[0].sha1).toBe(sha1Of('newer'));
    expect(after.find('edited')[0].index).not.toBe(edited[0].index);
  });

  it('outlives a share that is away for a while', async () => {
    const { sharing, share } = await shareFiles({ kept: 'kept' });
    fs.renameSync(share, `${share}-away`);
    await sharing.rescan();
    expect(sharing.totals.files).toBe(0);
    fs.renameSync(`${share}-away`, share);
    await sharing.rescan();
    expect([sharing.totals.files, sharing.shares().scan.filesHashed]).toEqual([1, 0]);
  });
});
