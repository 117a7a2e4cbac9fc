// What people type and paste.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { linksIn } from '../../src/download/links.js';
import { sourcesOf } from '../../src/download/wanted.js';
import { scratchDir } from '../support/scratch.js';
import { digestOf, digestOfFolder, noise, torrentOf, urnHash, writeTree } from './support/content.js';
import { getHere, runGet, setEnv, spawnGet } from './support/run.js';
import { startWeb } from './support/servers.js';

const tree = { a: noise(900), b: noise(900, 2) };
const URL_A = 'http://h.example/a?x=1&y=2';
const URL_B = 'https://h.example/b';
const URN = `urn:sha1:${urnHash(tree.a)}`;
const URN_B = `urn:sha1:${urnHash(tree.b)}`;
const MAGNET = `magnet:?xt=${URN}`;

test.for([
  [`${URL_A}\r\n\r\n# a comment\n  ${URL_B}  # another\n`, [URL_A, URL_B]],
  [`${URL_A} ${MAGNET}\t${URL_B}, "${URL_B}"`, [URL_A, MAGNET, URL_B, URL_B]],
  [`${MAGNET},${MAGNET}&dn=a b`, [MAGNET, `${MAGNET}&dn=a b`]],
  ['one.torrent two 2.torrent', ['one.torrent', 'two 2.torrent']],
  [`1. ${URL_A}\n- ${URL_B}\nMirror:\u00a0${URL_B}\t4 MB`, [URL_A, URL_B, URL_B]],
  [URL_A.replace('&', '&amp;'), [URL_A]],
  [`${MAGNET}&#038;dn=a&amp;amp;xl=1`, [`${MAGNET}&dn=a&xl=1`]],
  [`<li><a class=x href="${URL_A.replace('&', '&amp;')}">a</a> <A HREF=${URL_B}>b</A>`, [URL_A, URL_B]],
  [`[a file](${URL_A})`, [URL_A]],
  [`<${URL_A}>\n“${URL_B}”.\n'${MAGNET}'`, [URL_A, URL_B, MAGNET]],
  [`\ufeff${URL_A.replace('/a', '/\u200ba')}\u200e`, [URL_A]],
  [encodeURIComponent(MAGNET), [MAGNET]],
  [`${URN}\nmagnet://?xt=${URN}\n${URN.slice(4)}`, [MAGNET, MAGNET, MAGNET]],
  [`${MAGNET}|${MAGNET}${MAGNET}\\n${URL_B}`, [MAGNET, MAGNET, MAGNET, URL_B]],
  [`h.example/a ${URL_B}`, ['h.example/a', URL_B]],
  [
    `magnet:?xt.1=${URN}&dn.1=a&xt.2=${URN_B}&dn=both&ws=${URL_B}`,
    [`magnet:?xt.1=${URN}&dn.1=a&ws=${URL_B}`, `magnet:?xt.2=${URN_B}&ws=${URL_B}`],
  ],
  ['www.example.org/a.iso', ['http://www.example.org/a.iso']],
])('%j is read as what was meant', ([text, links]) => expect(linksIn(text)).toEqual(links));

test.for([
  'http://h.example/my song (live).ogg',
  'http://h.example/get?url=http://other.example/a,http://other.example/b',
  'http://h.example/web/2020/http://other.example/a#top',
  'http://h.example/symphony #5.ogg',
  'http://h.example/a?copy=1&para=[x](y)',
  'my.files/a.torrent',
  `magnet:?xt.1=${URN}&xt.2=urn:btih:${'ab'.repeat(20)}&dn=a`,
])('%s is left as it is', (text) => expect(linksIn(text)).toEqual([text]));

describe('several links', () => {
  test('are all saved, each once, whether they are arguments, lines or standard input', async () => {
    const [web, out] = [await startWeb(tree), scratchDir()];
    const magnet = `${MAGNET}&dn=c&xs=${web.url}a`;
    const args = [`${web.url}a\n${web.url}b`, `${web.url}a`, '--input', '-', '--out', out];
    const { code, stdout } = await runGet(args, { input: magnet });
    expect([code, digestOfFolder(out)]).toEqual([0, digestOf({ ...tree, c: tree.a })]);
    expect(stdout.match(/^Saved /gm)).toHaveLength(3);
  });

  test('all stop at Ctrl-C', async () => {
    const web = await startWeb(tree, () => run.child.kill('SIGINT'));
    const run = spawnGet([`${web.url}a`, `${web.url}b`, '--out', scratchDir()]);
    expect([await run.exited, web.requests.length]).toMatchObject([
      { code: 1, stderr: expect.stringMatching(/osqh: interrupted.*\n$/) },
      1,
    ]);
  });

  test('exit 1 if one fails, after the others have had their turn, with a line of JSON for each', async () => {
    const web = await startWeb(tree);
    const links = [`${web.url}gone`, 'missing.torrent', `${web.url}b`];
    const { code, stdout, stderr, out } = await getHere(links, { json: true });
    expect([code, digestOfFolder(out)]).toEqual([1, digestOf({ b: tree.b })]);
    expect(
      stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toMatchObject([
      { source: links[0], complete: false, error: 'no source is left' },
      { source: links[1], complete: false, error: expect.stringContaining('a file that exists') },
      { source: links[2], complete: true, error: null },
    ]);
    expect(stderr).toContain(`osqh: 2 of 3 were not saved:\n  ${links[0]}\n  missing.torrent\n`);
  });

  test.for([
    (text) => Buffer.from(`\ufeff${text}`),
    (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
    (text) => Buffer.from(`${text.replaceAll('\n', '\r')}\x1a`, 'latin1'),
  ])('are read from a list however it was saved (%#)', async (save) => {
    const list = join(scratchDir(), 'list');
    writeFileSync(list, save(`${URL_A}\n${URL_B}/é\n`));
    expect(await sourcesOf([], [list])).toEqual([URL_A, `${URL_B}/é`]);
  });

  test.for([
    ['# nothing\n', 'there is no link in'],
    [torrentOf(tree).bytes, 'is a torrent, not a list'],
    ['PK\x03\x04\0\0a', 'is not text'],
  ])('cannot come from a list that has none (%#)', async ([content, message]) => {
    const list = join(writeTree(scratchDir(), { list: content }), 'list');
    expect(await getHere([], { inputs: [list] })).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  });
});

test('a path that the shell did not expand is expanded, unless a file has that very name', async () => {
  const home = writeTree(scratchDir(), {
    'a.torrent': noise(1),
    'b c.torrent': noise(1),
    'd/*': noise(1),
    'd/e': noise(1),
  });
  const [a, b] = [join(home, 'a.torrent'), join(home, 'b c.torrent')];
  setEnv({ HOME: home });
  const read = (word: string) => sourcesOf([word], []);
  const words = ['~/a.torrent', '$HOME/*.torrent', pathToFileURL(b).href, `'${b}'`, `${home}/d/*`, '~/*.none'];
  expect(await Promise.all(words.map(read))).toEqual([[a], [a, b], [b], [b], [`${home}/d/*`], ['~/*.none']]);

  await getHere(`${(await startWeb(tree)).url}a`, { out: '~/saved' });
  expect(digestOfFolder(join(home, 'saved'))).toEqual(digestOf({ a: tree.a }));
});

test('a bare URN is searched for', async () => {
  const web = await startWeb(tree);
  const search = async ({ onFound }) => onFound(`${MAGNET}&dn=a&xs=${web.url}a`);
  expect(digestOfFolder((await getHere(URN, { search })).out)).toEqual(digestOf({ a: tree.a }));
});
