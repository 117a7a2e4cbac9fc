import { describe, expect, test } from 'vitest';
import { until } from '../support/wait.js';
import { KiB, MiB, noise, PIECE, urnHash } from './support/content.js';
import { startDownload, torrentFile } from './support/run.js';
import { closedPort, startWeb } from './support/servers.js';

const single = { 'file.bin': noise(100 * PIECE + 5) };
const folder = {
  'album/empty first': noise(0),
  'album/a.bin': noise(20 * PIECE + 7, 2),
  'album/sub/tiny': noise(3, 3),
  'album/sub/empty': noise(0),
  'album/b.bin': noise(9 * PIECE, 4),
};
const ODD = 'a b#c%41+d?é日本 100%';

const fromMirrors = (tree, urls, options?) => startDownload(torrentFile(tree, { 'url-list': urls }), options);

describe('the URL of a web seed', () => {
  const one = { 'album/only.bin': noise(3 * PIECE) };
  test.for([
    ['names the file', single, 'pub/file.bin'],
    ['ends in a slash', single, 'pub/'],
    ['is a folder with no slash, for one file', single, 'pub'],
    ['is the folder above a multi-file torrent', folder, 'pub/'],
    ['is that folder with no slash', folder, 'pub'],
    ["is the torrent's own folder", folder, 'pub/album/'],
    ['has a query', folder, 'pub/?key=1'],
    ['is above a folder of exactly one file', one, 'pub/'],
    ['names the one file of a folder', one, 'pub/album/only.bin'],
    ['is above odd names', { [`${ODD}/${ODD}`]: noise(PIECE), [`${ODD}/x`]: noise(9) }, 'pub/'],
    ['names an odd file, unescaped', { [ODD]: noise(PIECE) }, `pub/${ODD}`],
    ['names an odd file, escaped', { [ODD]: noise(PIECE) }, `pub/${encodeURIComponent(ODD)}`],
  ])('%s', async ([, tree, path]) => {
    const web = await startWeb(tree);
    await (await fromMirrors(tree, `${web.origin}/${path}`)).expectTree(tree);
    expect(web.requests.filter((request) => request.path.includes('empty'))).toEqual([]);
  });

  test('has odd folders of its own, unescaped', async () => {
    const web = await startWeb({ 'c# 100% é+/file.bin': single['file.bin'] });
    await (await fromMirrors(single, `${web.url}c# 100% é+/`)).expectTree(single);
  });

  test('is in a list with unknown schemes, which are ignored', async () => {
    const web = await startWeb(single);
    const run = await fromMirrors(single, ['rsync://127.0.0.1/x', '', 'file:///x', web.url.replace('http', 'HTTP')]);
    await run.expectTree(single);
    expect(run.sources()).toHaveLength(1);
  });
});

describe('redirects', () => {
  test('may differ for each file', async () => {
    const files = Object.entries(folder);
    const stores = await Promise.all(files.map(([, data]) => startWeb({ blob: data })));
    const web = await startWeb({}, ({ path, response }) => {
      const store = stores[files.findIndex(([name]) => path === `/pub/${name}`)];
      return response.writeHead(302, { Location: `${store.url}blob?signature=a%2Bb` }).end();
    });
    await (await fromMirrors(folder, web.url)).expectTree(folder);
    expect(stores[1].requests[0].url).toBe('/pub/blob?signature=a%2Bb');
  });

  test.for([`/pub/new é/${ODD}`, `new é/${ODD}`, `/pub/new%20%C3%A9/${encodeURIComponent(ODD)}`])(
    'may lead to %s',
    async (location) => {
      const tree = { [ODD]: noise(2 * PIECE) };
      const web = await startWeb(
        { [`new é/${ODD}`]: tree[ODD] },
        ({ data, request }) => !data && request.socket.end(`HTTP/1.1 301 Moved\r\nLocation: ${location}\r\n\r\n`),
      );
      await (await fromMirrors(tree, web.url)).expectTree(tree);
    },
  );
});

test('one mirror gets two long requests, the first from inside the file', async () => {
  const web = await startWeb(single);
  await (await fromMirrors(single, web.url)).expectTree(single);
  const { start } = web.requests[0];
  expect(start).toBeGreaterThan(0);
  expect(web.requests).toMatchObject([{ end: 100 * PIECE + 5 }, { start: 0, end: start }]);
});

test.for([single, folder])('a server that ignores Range is read from the start', async (tree) => {
  for (const seed of [1, 2, 3, 4]) {
    const web = await startWeb(tree, ({ response, data }) => response.end(data));
    await (await fromMirrors(tree, web.url, { seed })).expectTree(tree);
    expect(web.requests.length).toBeLessThanOrEqual(tree === single ? 1 : 5);
  }
});

test('a server that sends less than a piece at a time is asked for the rest', async () => {
  const web = await startWeb(folder, ({ data, start, end, head }) => {
    const last = Math.min(end, start + 10 * KiB);
    return head(last).end(data.subarray(start, last));
  });
  await (await fromMirrors(folder, web.url)).expectTree(folder);
  expect(web.sockets.size).toBe(1);
});

test('a server that keeps breaking off is kept for as long as it gives data', async () => {
  const web = await startWeb(
    single,
    ({ data, start, end, head, request }) =>
      head().write(data.subarray(start, Math.min(end, start + 8.5 * PIECE)), () => request.socket.end()) || true,
  );
  const run = await fromMirrors(single, web.url);
  await run.settle();
  await run.expectTree(single);
  expect(web.requests.length).toBeGreaterThan(10);
});

test('padding files are neither asked for nor saved', async () => {
  const tree = { 'p/a': noise(PIECE + 1), 'p/b': noise(PIECE, 2) };
  const web = await startWeb(tree);
  const padded = { 'p/a': tree['p/a'], 'p/.pad/1': Buffer.alloc(PIECE - 1), 'p/b': tree['p/b'] };
  await (await fromMirrors(padded, web.url)).expectTree(tree);
});

test('a torrent of empty files needs no source', async () => {
  const tree = { 'e/a': noise(0), 'e/b/c': noise(0) };
  await (await fromMirrors(tree, [])).expectTree(tree);
});

test('a wrong hash discards that mirror, and another finishes', async () => {
  const bad = await startWeb({ 'file.bin': noise(100 * PIECE + 5, 9) });
  const good = await startWeb(single, ({ number, response }) => number === 1 && response.writeHead(503).end());
  const run = await fromMirrors(single, [bad.url, good.url]);
  await run.noted(/sent piece \d+ with a wrong hash/);
  await run.settle();
  await run.expectTree(single);
  expect(bad.requests).toHaveLength(1);
  expect(run.sources()[0]).toMatchObject({ state: 'dropped', bytes: 0 });
});

test('a busy mirror is kept, and left alone for as long as it asks', async () => {
  const times = [];
  const web = await startWeb(single, ({ number, response }) => {
    times.push(run.clock.now());
    return number <= 6 && response.writeHead(number % 2 ? 503 : 429, { 'Retry-After': 100 + number }).end();
  });
  const run = await fromMirrors(single, web.url);
  for (let number = 1; number <= 6; number++) {
    await run.noted(new RegExp(`^busy .* 1m4${number}s`));
    run.clock.advance((100 + number) * 1000 - 1);
    expect(run.sources()[0].state).toBe('waiting');
    run.clock.advance(1);
  }
  await run.expectTree(single);
  expect(times.slice(0, 3)).toEqual([0, 101_000, 203_000]);
});

test('mirrors that each lack a file finish together', async () => {
  const tree = { 'd/a': noise(8 * PIECE), 'd/b': noise(8 * PIECE, 2) };
  const webs = await Promise.all(Object.entries(tree).map(([path, data]) => startWeb({ [path]: data })));
  const run = await fromMirrors(tree, [webs[0].url, webs[1].url]);
  await until(() => (run.clock.advance(100), run.download.report().phase === 'done'));
  await run.expectTree(tree);
});

test('a mirror that stalls does not hold up the end', async () => {
  const stalled = await startWeb(single, ({ head }) => (head().flushHeaders(), true));
  const run = await fromMirrors(single, [stalled.url, (await startWeb(single)).url]);
  await until(() => (run.clock.advance(500), run.download.report().phase === 'done'));
  await run.expectTree(single);
});

test('when no source is left, each has its reason', async () => {
  const answering = async (text: string) => (await startWeb({}, ({ request }) => request.socket.end(text))).url;
  const reasons = {
    [(await startWeb({})).url]: 'answered 404 Not Found',
    [(await startWeb({ 'file.bin': noise(200 * PIECE) })).url]: 'has a file of 3276800 bytes, not 1638405',
    [`http://user:secret@127.0.0.1:${await closedPort()}/`]: 'refused the connection',
    [await answering('HTTP/1.1 302 Found\r\nConnection: close\r\nLocation: /again\r\n\r\n')]:
      'redirected more than 10 times',
    [await answering('HTTP/1.1 302 Found\r\nLocation: file:///x\r\n\r\n')]: 'redirected to something that is not HTTP',
    [await answering(`HTTP/1.1 200 OK\r\nX: ${'x'.repeat(16 * KiB)}\r\n\r\n`)]: 'sent headers that are too long',
    [await answering('SSH-2.0\r\n')]: 'does not speak HTTP',
    [await answering('HTTP/1.1 502 Bad Gateway\r\n\r\n')]: 'answered 502 Bad Gateway',
  };
  const run = await fromMirrors(single, Object.keys(reasons));
  expect((await run.settle()).message).toBe('no source is left');
  expect(run.sources().map(({ note }) => note)).toEqual(Object.values(reasons));
  expect(JSON.stringify(run.sources())).not.toContain('secret');
});

test('a mirror whose file is empty is dropped, and does not set the size for the others', async () => {
  const hollow = await startWeb({}, ({ response }) => response.writeHead(200, { 'Content-Length': 0 }).end());
  const good = await startWeb(single, ({ number, response }) => number === 1 && response.writeHead(503).end());
  const run = await startDownload(
    `magnet:?xt=urn:sha1:${urnHash(single['file.bin'])}&dn=file.bin&ws=${hollow.url}&ws=${good.url}`,
  );
  await run.settle();
  await run.expectTree(single);
  expect(run.sources()[0]).toMatchObject({ state: 'dropped', note: 'has an empty file' });
});

test('the as and ws of a magnet link are mirrors, with or without a size', async () => {
  const tree = { 'my file.bin': noise(2 * MiB) };
  const web = await startWeb(tree);
  const link = `magnet:?xt=urn:sha1:${urnHash(tree['my file.bin'])}&dn=my+file.bin`;
  for (const rest of [`ws=${web.url}`, `xl=${2 * MiB}&as=${encodeURIComponent(`${web.url}my%20file.bin`)}`]) {
    const run = await startDownload(`${link}&${rest}`);
    await run.expectTree(tree);
    expect(run.sources()).toMatchObject([{ kind: 'mirror', bytes: 2 * MiB }]);
  }
});
