// Torrents as their makers really write them.
import { mkdirSync, readdirSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import bencode from 'bencode';
import { describe, expect, test } from 'vitest';
import { readMetainfo } from '../../src/download/torrent/metainfo.js';
import { scratchDir } from '../support/scratch.js';
import { digestOf, digestOfFolder, noise, PIECE, sha1, torrentOf, writeTree } from './support/content.js';
import { startRawWeb } from './support/raw-web.js';
import { getHere, runGet, saveTorrent, startDownload, torrentFile } from './support/run.js';
import { startWeb } from './support/servers.js';

const bytes = (text: string) => Buffer.from(text, 'latin1');
const body = noise(1000);

/** A folder named t. Each file is its dictionary, with `data` in place of its length. */
function torrentWith(files, top = {}, infoFields = {}) {
  const { info: plain } = torrentOf({ t: Buffer.concat(files.map(({ data }) => data ?? noise(0))) });
  const listed = files.map(({ data, ...fields }) => ({ ...(data && { length: data.length }), ...fields }));
  const info = { name: 't', 'piece length': PIECE, pieces: plain.pieces, files: listed, ...infoFields };
  return Buffer.from(bencode.encode({ info, ...top }));
}
const named = (...paths) => paths.map((path) => ({ path: [path].flat(), data: body }));
const pathsIn = async (torrent: Buffer) =>
  (await readMetainfo(torrent)).content.files.filter(({ padding }) => !padding).map(({ path }) => path.join('/'));

describe('names in a legacy code page', () => {
  test.for([
    [{}, ['it\x92s \x80.txt', 'caf\xc3\xa9'], ['it’s €.txt', 'café']],
    [{ encoding: 'GBK' }, ['\xd1\xa7\xcf\xb0.txt', '\xd7\xca\xc1\xcf'], ['学习.txt', '资料']],
    [{ encoding: 'GBK' }, ['\xd1\xa7\xcf\xb0.txt'], ['学习.txt']],
    [{ encoding: 'GBK' }, ['\xe5\xad\xa6\xe4\xb9\xa0', 'caf\xc3\xa9'], ['学习', 'café']],
    [{ codepage: 936 }, ['\xd7\xca\xc1\xcf'], ['资料']],
    [{ encoding: 'cp932' }, ['\x95\x5c.txt'], ['表.txt']],
    [{ encoding: 'windows-1251' }, ['\xec\xe8\xf0'], ['мир']],
    [{ codepage: 949 }, ['\x8c\x63\xb9\xe6.txt'], ['똠방.txt']],
    [{ encoding: 'ISO-2022-JP' }, ['\x1b$BF|K\\\x1b(B.txt', '\x1b$B$/\x1b(B'], ['日本.txt', 'く']],
    [{}, ['\x1b$BF|K\\\x1b(B.txt'], ['日本.txt']],
    [{ encoding: 'nonsense' }, ['caf\xe9'], ['café']],
  ])('are read: %j %j', async ([top, written, expected]) => {
    expect(await pathsIn(torrentWith(named(...written.map(bytes)), top))).toEqual(expected);
  });

  test.for([
    ['its own bytes', '/%D7%CA/%C1%CF', {}, 1],
    ['UTF-8', '/%E8%B5%84/%E6%96%99', {}, 2],
    ['its own bytes, though the torrent has UTF-8 too', '/%D7%CA/%C1%CF', { 'path.utf-8': ['料'] }, 2],
  ])('are found on a mirror that has them in %s', async ([, path, more, requests]) => {
    const web = await startRawWeb(({ url, file, reply }) => (url === path ? file(body) : reply(404)));
    const top = { encoding: 'GBK', 'url-list': `${web.origin}/` };
    const torrent = torrentWith([{ path: [bytes('\xc1\xcf')], data: body, ...more }], top, { name: bytes('\xd7\xca') });
    await (await startDownload(saveTorrent(torrent))).expectTree({ '资/料': body });
    expect(web.requests).toHaveLength(requests);
  });
});

describe('clashes of our own making', () => {
  const long = (length: number, end: string) => 'x'.repeat(length - end.length) + end;
  test.for([
    [
      [long(251, '1.txt'), long(251, '2.txt')],
      [long(251, '1.txt'), long(251, '2.txt')],
    ],
    [
      [long(300, '1.txt'), long(300, '2.txt')],
      [long(255, '.txt'), long(255, ' (2).txt')],
    ],
    [
      ['a/b', 'a_b', 'a_b (2)'],
      ['a_b (3)', 'a_b', 'a_b (2)'],
    ],
    [
      [
        ['a\n', 'x'],
        ['a\t', 'x'],
        ['a\n', 'y'],
      ],
      ['a_/x', 'a_ (2)/x', 'a_/y'],
    ],
    [
      ['a\n', ['a_', 'x']],
      ['a_ (2)', 'a_/x'],
    ],
    [
      ['a', ['.', 'a']],
      ['a', 'a (2)'],
    ],
    [
      [bytes('\xe9'), 'é'],
      ['é', 'é (2)'],
    ],
  ])('are resolved (%#)', async ([written, expected]) => {
    expect(await pathsIn(torrentWith(named(...written)))).toEqual(expected);
  });

  test('leave each file its own bytes', async () => {
    const tree = { [`t/${long(300, '1')}`]: noise(9000), [`t/${long(300, '2')}`]: noise(9000, 2) };
    const run = await startDownload(torrentFile(tree, { 'url-list': (await startWeb(tree)).url }));
    await run.expectTree({ [`t/${long(255, '')}`]: noise(9000), [`t/${long(255, ' (2)')}`]: noise(9000, 2) });
  });
});

describe('padding', () => {
  const zeros = Buffer.alloc(PIECE - body.length);
  test.for([
    { path: ['_____padding_file_0_if you see this file, please update to BitComet 0.85 or above____'] },
    { path: ['.pad', String(zeros.length)] },
    { path: ['.____padding_file', '0'] },
    { attr: 'p' },
  ])('is neither asked for nor saved: %j', async (fields) => {
    const tree = { 't/a': body, 't/b': body };
    const [a, b] = named('a', 'b');
    const torrent = torrentWith([a, { ...fields, data: zeros }, b], { 'url-list': (await startWeb(tree)).url });
    await (await startDownload(saveTorrent(torrent))).expectTree(tree);
  });

  test('is not any file in a folder called .pad', async () => {
    expect(await pathsIn(torrentWith(named(['.pad', 'notes'], 'b')))).toEqual(['.pad/notes', 'b']);
  });
});

test('links are made inside the folder, and the others are reported', async () => {
  const link = (path: string, target?) => ({
    path: path.split('/'),
    attr: 'l',
    ...(target && { 'symlink path': target }),
  });
  const web = await startWeb({ 't/v/1/lib': body });
  const files = [
    ...named(['v', '1', 'lib']),
    link('v/now', ['v', '1']),
    link('bin/lib', ['v', 'now', 'lib']),
    link('v/1/near', ['lib']),
    ...[link('up', ['..']), link('absolute', ['/etc']), link('loop', ['loop']), link('blank')],
  ];
  const args = [saveTorrent(torrentWith(files, { 'url-list': web.url })), '--out', scratchDir()];
  for (const run of ['first', 'already here']) {
    const { code, stderr } = await getHere(args[0], { out: args[2] });
    expect([code, stderr.match(/(?<=the symbolic link )\w+/g)], run).toEqual([0, ['up', 'absolute', 'loop', 'blank']]);
  }
  const root = join(args[2], 't');
  expect([readdirSync(args[2]), readdirSync(root)]).toEqual([['t'], ['bin', 'v']]);
  expect(['v/now', 'bin/lib', 'v/1/near'].map((path) => readlinkSync(join(root, path)))).toEqual([
    '1',
    '../v/1/lib',
    'lib',
  ]);
});

test('a torrent cannot put a file behind one of its links', async () => {
  const files = [{ path: ['d'], attr: 'l', 'symlink path': ['..'] }, ...named(['d', 'x'])];
  await expect(readMetainfo(torrentWith(files))).rejects.toThrow('uses the name d twice');
});

test('an optional field of any type is skipped', async () => {
  const odd = [5, -1, '', 'text', bytes('\xff'), [], [5], [[5]], [{}], {}, { a: [] }];
  const topKeys = [
    'announce',
    'announce-list',
    'url-list',
    'created by',
    'creation date',
    'comment',
    'encoding',
    'nodes',
  ];
  for (const value of odd) {
    const torrents = [
      ...[...topKeys, 'httpseeds', 'codepage'].map((key) => torrentWith(named('a'), { [key]: value })),
      ...['private', 'source', 'name.utf-8'].map((key) => torrentWith(named('a'), {}, { [key]: value })),
      ...['attr', 'md5sum', 'symlink path', 'path.utf-8'].map((key) =>
        torrentWith([{ ...named('a')[0], [key]: value }]),
      ),
    ];
    for (const torrent of torrents) expect(await pathsIn(torrent)).toEqual(['a']);
  }
  const dated = Buffer.concat([Buffer.from('d13:creation datei1700000000.25e'), torrentWith(named('a')).subarray(1)]);
  expect(await pathsIn(dated)).toEqual(['a']);
});

test('lists of URLs are read however they are nested', async () => {
  const top = {
    'announce-list': ['udp://a:1', [['udp://b:1'], 5]],
    'url-list': [' http://c/ ', [''], bytes('http://d/\xe9/')],
  };
  expect(await readMetainfo(torrentWith(named('a'), top))).toMatchObject({
    trackers: ['udp://a:1', 'udp://b:1'],
    webSeeds: ['http://c/', 'http://d/%E9/'],
  });
});

test.for([
  ['/get.php?file=/', '/get.php?file=/f'],
  ['/files/?id=7', '/files/?id=7'],
])('a web seed may be a script: %s', async ([listed, path]) => {
  const web = await startRawWeb(({ url, file, reply }) => (url === path ? file(body) : reply(404)));
  await (await startDownload(torrentFile({ f: body }, { 'url-list': web.origin + listed }))).expectTree({ f: body });
});

test('what osqh 0.1.0 stored under other names resumes', async () => {
  const [a, padding, b] = [noise(PIECE - 9), Buffer.alloc(9), noise(PIECE, 2)];
  const files = [
    { path: [bytes('\xd1\xa7\xcf\xb0'), bytes('\xd7\xca')], data: a },
    { path: ['_____padding_file_0_____'], data: padding },
    { path: ['x'.repeat(251)], data: b },
    { path: ['link'], attr: 'l', 'symlink path': ['x'.repeat(251)], data: noise(0) },
  ];
  const torrent = torrentWith(files, { encoding: 'GBK' });
  const identity = `btih:${(await readMetainfo(torrent)).infoHash.toString('hex')}`;
  const out = scratchDir();
  const folder = join(out, `.osqh-${sha1(Buffer.from(identity)).toString('hex').slice(0, 16)}`);
  mkdirSync(folder);
  writeTree(join(folder, 'data'), {
    'ѧϰ/资': a,
    _____padding_file_0_____: padding,
    ['x'.repeat(248)]: b,
    link: noise(0),
  });
  writeFileSync(join(folder, 'pieces'), Buffer.of(1, 1));
  writeFileSync(join(folder, 'state.json'), JSON.stringify({ version: 1, places: {}, file: { length: 2 * PIECE } }));
  await (
    await startDownload(saveTorrent(torrent), { out })
  ).expectTree({ 't/学习/资': a, [`t/${'x'.repeat(251)}`]: b });
  expect(readdirSync(join(out, 't'))).toEqual(['link', 'x'.repeat(251), '学习']);
});

test('what was stored under garbled names resumes', async () => {
  const torrent = torrentWith(named(bytes('\x1b$BF|K\\\x1b(B/'), bytes('\x1b$BF|K/\x1b(B_')));
  const out = scratchDir();
  const identity = `btih:${(await readMetainfo(torrent)).infoHash.toString('hex')}`;
  writeTree(join(out, `.osqh-${sha1(Buffer.from(identity)).toString('hex').slice(0, 16)}`), {
    'data/_$BF|K__(B_': body,
    'data/_$BF|K__(B_ (2)': body,
    pieces: Buffer.of(1),
  });
  await (await startDownload(saveTorrent(torrent), { out })).expectTree({ 't/日本_': body, 't/日鋒_': body });
});

describe('a torrent that is given by URL', () => {
  async function published() {
    const served = { 't/a': body };
    const web = await startWeb(served);
    served['t.torrent'] = torrentWith(named('a'), { 'url-list': web.url });
    return { served, url: web.url, out: scratchDir() };
  }

  test('is saved as a file, with a hint', async () => {
    const { served, url, out } = await published();
    const { code, stderr } = await getHere(`${url}t.torrent`, { out });
    expect([code, stderr]).toEqual([0, expect.stringContaining('--follow-torrent')]);
    expect(digestOfFolder(out)).toEqual(digestOf({ 't.torrent': served['t.torrent'] }));
  });

  test('is followed with --follow-torrent, and the result is that of its content', async () => {
    const { served, url, out } = await published();
    const { stdout } = await runGet([`${url}t.torrent`, '--out', out, '--follow-torrent', '--json']);
    expect(JSON.parse(stdout)).toMatchObject({ verified: true, path: join(out, 't') });
    expect(digestOfFolder(out)).toEqual(digestOf(served));
  });

  test('may turn out to be none', async () => {
    const { url, out } = await published();
    const { code, stderr } = await getHere(`${url}t/a`, { out, followTorrent: true });
    expect([code, stderr]).toEqual([0, expect.stringContaining('not a torrent')]);
  });
});
