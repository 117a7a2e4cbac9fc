// A URL with no hash: exit 0 means that this is the file.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { Cookies, MAX_COOKIES } from '../../src/download/http/cookies.js';
import { scratchDir } from '../support/scratch.js';
import { KiB, MiB, noise, sha1, urnHash } from './support/content.js';
import { startRawWeb } from './support/raw-web.js';
import { startDownload } from './support/run.js';
import { startServent } from './support/servers.js';

const data = noise(1_500_000);
const newer = noise(data.length, 2);
/** Differs from `data` only far from where a download is cut. */
const edited = Buffer.concat([noise(9, 3), data.subarray(9, -9), noise(9, 3)]);
const PAGE = '<!DOCTYPE html>\n<html><body>Please log in.</body></html>';
const HTML = { 'Content-Type': 'text/html; charset=utf-8' };
const [MONDAY, TUESDAY] = ['Mon, 01 Jan 2024 00:00:00 GMT', 'Tue, 02 Jan 2024 00:00:00 GMT'];
const CUT = 600_000;

async function fetchFrom(answer, path = '/f.iso', options = {}) {
  const web = await startRawWeb(answer);
  const run = await startDownload(web.origin + path, options);
  return { web, run, outcome: await run.settle(), note: run.sources()[0].note };
}

async function expectSaved(answer, tree = { 'f.iso': data }, path?: string) {
  const { web, run } = await fetchFrom(answer, path);
  await run.expectTree(tree);
  return web;
}

const visibleIn = (out: string) => readdirSync(out).filter((name) => !name.startsWith('.osqh-'));

describe('one request is enough', () => {
  test.for([
    ['a sound server', ({ file }) => file(data)],
    ['a server that ignores Range', ({ reply }) => reply(200, data)],
    [
      'a proxy that calls a slice 200',
      ({ reply, partOf }) => reply(200, data.subarray(partOf(data).start, partOf(data).end)),
    ],
    ['chunks of unknown size', ({ chunked }) => chunked(200, data)],
    ['a length that is given twice', ({ reply }) => reply(200, data, { 'Content-Length': [data.length, data.length] })],
    ['a line end after the body', ({ reply, socket }) => (reply(200, data), socket.write('\r\n'))],
    ['a script that calls everything HTML', ({ file }) => file(data, HTML)],
    ['a character set in Content-Encoding', ({ file }) => file(data, { 'Content-Encoding': 'UTF-8' })],
    ['a right checksum', ({ file }) => file(data, { Digest: `SHA=${sha1(data).toString('base64')}` })],
  ])('from %s', async ([, answer]) => {
    expect((await expectSaved(answer)).requests).toHaveLength(1);
  });

  test('for a magnet link with one mirror', async () => {
    for (const size of ['', `&xl=${data.length}`]) {
      const web = await startRawWeb(({ file }) => file(data));
      const run = await startDownload(`magnet:?xt=urn:sha1:${urnHash(data)}&dn=f.iso${size}&ws=${web.origin}/f.iso`);
      await run.expectTree({ 'f.iso': data });
      expect(web.requests).toHaveLength(1);
    }
  });
});

describe.each(['/f.iso', '/get/7/f.iso', '/moved/f.iso'])('at %s, a web server may', (path) => {
  const withRange = (answer) => (exchange) => (exchange.headers.Range ? answer(exchange) : exchange.file(data));
  test.for([
    ['refuse any range', withRange(({ reply }) => reply(416))],
    ['name no total', withRange(({ reply }) => reply(206, data.subarray(0, 9), { 'Content-Range': 'bytes 0-8/*' }))],
    ['name no range', withRange(({ reply }) => reply(206, data.subarray(0, 9)))],
    [
      'end a range past the file',
      withRange(({ file }) => file(data, { 'Content-Range': `bytes 0-${data.length}/${data.length}` })),
    ],
    ['answer 502 once', ({ number, reply, file }) => (number <= 2 ? reply(502) : file(data))],
    ['be busy', ({ number, reply, file }) => (number <= 4 ? reply(503) : file(data))],
    ['give the whole length with a part', ({ file }) => file(data, { 'Content-Length': data.length }, CUT)],
    ['break off every time', ({ file }) => file(data, {}, 100 * KiB)],
    [
      'call the rest of the file 200',
      ({ headers, file, reply, partOf }) =>
        headers.Range === 'bytes=0-' ? file(data, {}, CUT) : reply(200, data.subarray(partOf(data).start)),
    ],
  ])('%s', async ([, answer]) => {
    const redirecting = (exchange) =>
      exchange.url.startsWith('/moved') ? exchange.reply(302, '', { Location: '/f.iso' }) : answer(exchange);
    const { run } = await fetchFrom(redirecting, path);
    await run.expectTree({ 'f.iso': data });
    expect(run.sources()).toMatchObject([{ kind: 'mirror', bytes: data.length }]);
  });
});

test('a servent at any path is queued for, on the connection of the first request', async () => {
  const servent = await startServent(data, ({ number, say, send }) =>
    number === 1 ? say('HTTP/1.1 503 Queued', 'X-Queue: position=2,pollMin=5,pollMax=60') : send(),
  );
  const run = await startDownload(`http://${servent.address}/files/f.iso`);
  expect(await run.noted(/^queued at position 2/)).toMatchObject({ kind: 'servent' });
  await run.settle();
  await run.expectTree({ 'f.iso': data });
  expect([servent.sockets.size, servent.requests[0].headers['X-Queue']]).toEqual([1, '1.0']);
});

describe('a file that is replaced while it is fetched', () => {
  const digest = (bytes) => ({ 'Repr-Digest': `sha-256=:${createHash('sha256').update(bytes).digest('base64')}:` });
  test.for([
    ['its ETag', edited, { ETag: '"a"', 'Last-Modified': MONDAY }, { ETag: '"b"', 'Last-Modified': MONDAY }],
    ['its date', edited, { ETag: '"a"', 'Last-Modified': MONDAY }, { ETag: '"a"', 'Last-Modified': TUESDAY }],
    ['a weak ETag', edited, { ETag: 'W/"a"' }, { ETag: 'W/"b"' }],
    ['its checksum', edited, digest(data), digest(edited)],
    ['its size', Buffer.concat([edited, noise(1)]), {}, {}],
    ['nothing but its bytes', newer, {}, {}],
    ['nothing but its first bytes', edited, {}, {}],
  ])('is fetched afresh, if that shows in %s', async ([, second, before, after]) => {
    await expectSaved(({ number, file }) => (number === 1 ? file(data, before, CUT) : file(second, after)), {
      'f.iso': second,
    });
  });

  test('is asked for with If-Range', async () => {
    const answer = ({ number, headers, file, reply }) => {
      if (number === 1) return file(data, { ETag: '"a"' }, CUT);
      return headers['If-Range'] === '"a"'
        ? reply(200, edited, { ETag: '"b"' })
        : file(edited, headers.Range === 'bytes=0-' ? { ETag: '"b"' } : {});
    };
    await expectSaved(answer, { 'f.iso': edited });
  });

  test('is not taken to be, when two servers behind one name differ in their dates', async () => {
    const web = await expectSaved(({ number, file }) =>
      file(data, { ETag: '"same"', 'Last-Modified': number % 2 ? MONDAY : TUESDAY }, CUT),
    );
    expect(web.requests.filter(({ headers }) => headers.Range === 'bytes=0-')).toHaveLength(1);
  });
});

describe('something else than the file', () => {
  test.for([
    ['sent a web page in place', ({ reply }) => reply(200, PAGE, HTML)],
    ['sent a web page in place', ({ reply }) => reply(200, PAGE, { 'Content-Type': 'application/octet-stream' })],
    [
      'sent a web page in place',
      ({ chunked }) => chunked(200, gzipSync(PAGE), { ...HTML, 'Content-Encoding': 'gzip' }),
    ],
    [
      'sent a message (application/json)',
      ({ reply }) => reply(200, '{"error":1}', { 'Content-Type': 'application/json' }),
    ],
    ['sent more than the length', ({ reply }) => reply(200, data, { 'Content-Length': CUT })],
    ['sent more than the length', ({ reply }) => reply(200, data, { 'Content-Length': 0 })],
    ['sent more than the length', ({ chunked }) => chunked(200, data, { 'Content-Length': CUT })],
    ['sent two different lengths', ({ reply }) => reply(200, data, { 'Content-Length': [CUT, data.length] })],
    ['closed the connection', ({ chunked }) => chunked(200, data.subarray(0, CUT), {}, '')],
    ['no valid Content-Range', ({ reply }) => reply(200, data.subarray(0, 9), { 'Content-Range': 'bytes 0-8/*' })],
    ['sends it as zstd', ({ file }) => file(data, { 'Content-Encoding': 'zstd' })],
    ['transfer coding', ({ chunked }) => chunked(200, gzipSync(data), { 'Transfer-Encoding': 'gzip, chunked' })],
    ['does not match the checksum', ({ file }) => file(data, { 'Content-MD5': noise(16).toString('base64') })],
  ])('is not saved: %s (%#)', async ([reason, answer]) => {
    const { run, outcome, note } = await fetchFrom(answer);
    expect([outcome instanceof Error, note, visibleIn(run.out)]).toEqual([true, expect.stringContaining(reason), []]);
  });

  test.for([
    ['a web page', ({ reply }) => reply(200, PAGE, HTML)],
    ['a message', ({ reply }) => reply(200, 'link expired')],
    ['a message', ({ chunked }) => chunked(200, Buffer.from('link expired'))],
    ['something else (image/png)', ({ part }) => part(noise(MiB, 3), { 'Content-Type': 'image/png' })],
    ['an empty file', ({ reply }) => reply(200)],
    ['no date or ETag', ({ reply }) => reply(200, noise(500))],
    ['what it says is the same file', ({ reply }) => reply(200, data.subarray(CUT, 2 * CUT), { ETag: '"a"' })],
  ])('half-way stops it and costs no data: %s (%#)', async ([reason, impostor]) => {
    let answer = ({ number, file, ...rest }) =>
      number === 1 ? file(data, { ETag: '"a"', 'Content-Type': 'audio/ogg' }, CUT) : impostor({ ...rest, part: file });
    const { web, run, note } = await fetchFrom((exchange) => answer(exchange), '/download');
    expect([note, visibleIn(run.out)]).toEqual([expect.stringContaining(reason), []]);
    answer = ({ file }) => file(data, { ETag: '"a"' });
    const again = await startDownload(`${web.origin}/download`, { out: run.out });
    await again.expectTree({ download: data });
    expect(again.download.report().resumedBytes).toBe(512 * KiB);
  });

  test('is a page to which a nameless link redirects', async () => {
    const answer = ({ url, reply }) =>
      url === '/login' ? reply(200, PAGE, HTML) : reply(302, '', { Location: '/login' });
    expect((await fetchFrom(answer, '/download?id=7')).note).toMatch(/^sent a web page .* from http.*\/login$/);
  });

  test.for([
    ['index.html', HTML],
    ['about', HTML],
    ['template.vue', { 'Content-Type': 'text/plain' }],
  ])('is not what HTML called %s is', async ([name, type]) => {
    await expectSaved(({ reply }) => reply(200, PAGE, type), { [name]: Buffer.from(PAGE) }, `/${name}`);
  });

  test.for([
    ['may be cut short', data, ({ untilClose }) => untilClose(data)],
    [
      'does not unpack',
      gzipSync(data).subarray(0, CUT),
      ({ file }) => file(gzipSync(data).subarray(0, CUT), { 'Content-Encoding': 'gzip' }),
    ],
  ])('in doubt, what came is kept, and the next run fetches it again: %s', async ([reason, came, doubtful]) => {
    let answer = doubtful;
    const { web, run, outcome } = await fetchFrom((exchange) => answer(exchange));
    expect([outcome.message, visibleIn(run.out)]).toEqual([expect.stringContaining(reason), []]);
    expect(readFileSync(/kept in (.*)/.exec(outcome.message)[1]).equals(came)).toBe(true);
    answer = ({ file }) => file(data);
    await (await startDownload(`${web.origin}/f.iso`, { out: run.out })).expectTree({ 'f.iso': data });
  });
});

describe('Content-Encoding', () => {
  test.for([
    ['gzip', gzipSync],
    ['X-GZIP', gzipSync],
    ['deflate', deflateSync],
    ['deflate', deflateRawSync],
    ['br', (bytes) => brotliCompressSync(bytes, { params: { 1: 1 } })],
    ['deflate, gzip', (bytes) => gzipSync(deflateSync(bytes))],
  ])('%s is undone, also after a broken connection', async ([coding, pack]) => {
    const packed = pack(data);
    await expectSaved(({ file }) => file(packed, { 'Content-Encoding': coding }, CUT));
  });

  test('is undone where the server packs each reply by itself', async () => {
    await expectSaved(({ headers, chunked }) =>
      chunked(headers.Range ? 206 : 200, gzipSync(data), {
        'Content-Encoding': 'gzip',
        'Content-Range': headers.Range && `bytes 0-${data.length - 1}/${data.length}`,
      }),
    );
  });

  test('leaves a .gz file packed, exactly once', async () => {
    const archive = gzipSync(data);
    for (const sent of [archive, gzipSync(archive)]) {
      await expectSaved(({ file }) => file(sent, { 'Content-Encoding': 'gzip' }), { 'a.tar.gz': archive }, '/a.tar.gz');
    }
  });

  test('is undone before a hash is checked', async () => {
    const web = await startRawWeb(({ untilClose }) => untilClose(gzipSync(data), { 'Content-Encoding': 'gzip' }));
    const run = await startDownload(`magnet:?xt=urn:sha1:${urnHash(data)}&dn=f.iso&ws=${web.origin}/f.iso`);
    await run.expectTree({ 'f.iso': data });
  });
});

describe('cookies', () => {
  test('are kept across redirects and retries, and go to no other host', async () => {
    const stranger = await startServent(
      data,
      ({ say }) => say('HTTP/1.1 302 X', `Location: ${web.origin}/store/f.iso`),
      '127.0.0.2',
    );
    const cookies = ['pass=1; Path=/; Expires=Wed, 01 Jan 2098 00:00:00 GMT', 'b=2', 'other=3; Path=/other'];
    const web = await startRawWeb(({ url, number, headers, reply, file }) => {
      if (url === '/f.iso') {
        return reply(302, '', { Location: `http://${stranger.address}/`, 'Set-Cookie': number === 1 ? cookies : [] });
      }
      return headers.Cookie === 'pass=1; b=2' ? file(data, {}, CUT) : reply(200, PAGE, HTML);
    });
    const run = await startDownload(`${web.origin}/f.iso`);
    await run.settle();
    await run.expectTree({ 'f.iso': data });
    expect(stranger.requests.map(({ headers }) => headers.Cookie)).toEqual(Array(4).fill(undefined));
  });

  test('are only so many', async () => {
    const [cookies, url] = [new Cookies(), new URL('http://a.example/')];
    await cookies.keep(
      Array.from({ length: 150 }, (_, index) => `c${index}=1`),
      url,
    );
    expect(cookies.headerFor(url).split('; ')).toHaveLength(MAX_COOKIES);
  });
});

describe('the name', () => {
  const small = noise(100);
  test.for([
    ['attachment; filename="a; b.zip"', 'a; b.zip'],
    ['attachment;FILENAME = plain.zip', 'plain.zip'],
    [`attachment; filename="x.zip"; filename*=UTF-8''%E2%82%AC.zip`, '€.zip'],
    [`attachment; filename*=iso-8859-1'fr'caf%E9.zip`, 'café.zip'],
    ['attachment; filename="caf\xe9.zip"', 'café.zip'],
    ['attachment; filename="caf\xc3\xa9.zip"', 'café.zip'],
    ['attachment; filename="=?UTF-8?B?4oKsLnppcA==?="', '€.zip'],
    [['attachment; filename=twice.zip', 'attachment; filename=twice.zip'], 'twice.zip'],
    ['attachment; filename="../.profile"', '_._.profile'],
    ['attachment; filename=""', 'get.php'],
  ])('comes from Content-Disposition: %s', async ([header, name]) => {
    await expectSaved(({ file }) => file(small, { 'Content-Disposition': header }), { [name]: small }, '/get.php?id=1');
  });

  test.for([
    ['/?id=7', '/store/real.zip?key=a/b', 'real.zip'],
    ['/get.php?id=7', '/caf\xe9.zip', 'café.zip'],
    ['/asked.zip', '/store/4f2a.bin', 'asked.zip'],
    ['/files/?id=7', '/blob/?id=7', 'download'],
  ])('of %s, which leads to %s, is %s', async ([path, location, name]) => {
    const answer = ({ url, reply, file }) => {
      if (url === path) return reply(302, '', { Location: location });
      return url === location.replace('\xe9', '%E9') ? file(small, HTML) : reply(404);
    };
    await expectSaved(answer, { [name]: small }, path);
  });
});

test.for([
  [MONDAY, { 'Last-Modified': MONDAY, ETag: '"a"' }, data, 512 * KiB],
  ['"a"', { ETag: '"a"' }, data, 512 * KiB],
  [MONDAY, { 'Last-Modified': TUESDAY }, edited, 0],
  ['"a"', { ETag: '"b"' }, edited, 0],
  [undefined, {}, newer, 0],
])(
  'what osqh 0.1.0 stored of a URL resumes, unless the file has changed (%#)',
  async ([version, headers, now, resumed]) => {
    const web = await startRawWeb(({ file }) => file(now, headers));
    const [url, out] = [`${web.origin}/f.iso`, scratchDir()];
    const folder = join(out, `.osqh-${sha1(Buffer.from(url)).toString('hex').slice(0, 16)}`);
    mkdirSync(folder);
    // Its mirrors began at a random piece.
    writeFileSync(join(folder, 'data'), Buffer.concat([Buffer.alloc(512 * KiB), data.subarray(512 * KiB, MiB)]));
    writeFileSync(join(folder, 'pieces'), Buffer.of(0, 0, 1, 1, 0, 0));
    writeFileSync(
      join(folder, 'state.json'),
      JSON.stringify({ version: 1, places: {}, file: { length: data.length, version } }),
    );
    const run = await startDownload(url, { out });
    await run.expectTree({ 'f.iso': now });
    expect(run.download.report().resumedBytes).toBe(resumed);
  },
);
