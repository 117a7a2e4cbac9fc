import { get } from 'node:http';
import bencode from 'bencode';
import { expect, test } from 'vitest';
import { until } from '../support/wait.js';
import { holdSlot } from '../upload/support/http-client.js';
import { LARGE, shareFiles } from '../upload/support/sharing-rig.js';
import { startSeeder } from './support/peer.js';
import { KiB, MiB, noise, PIECE, torrentOf, urnHash } from './support/content.js';
import { startDownload, torrentFile } from './support/run.js';
import { startServent, startWeb } from './support/servers.js';

/** All in one piece. */
const album = Object.fromEntries([0, 1, 2, 3, 4].map((number) => [`t/f${number}`, noise(700, number)]));
const fromMirrors = (tree, urls, pieceLength?) => startDownload(torrentFile(tree, { 'url-list': urls }, pieceLength));
const busy = (response, status = 429) => response.writeHead(status, { 'Retry-After': 1 }).end();

test.for([429, 503, 500])('a %i inside a piece of several files costs none of them', async (status) => {
  const web = await startWeb(album, ({ number, response }) => number % 2 === 0 && busy(response, status));
  const run = await fromMirrors(album, web.url);
  await run.settle();
  await run.expectTree(album);
  expect([web.requests.length, run.sources()[0].bytes]).toEqual([9, 3500]);
});

test("the same holds in this node's own queue, where others keep taking the slot", async () => {
  const files = Object.fromEntries(Object.entries(album).map(([path], number) => [path, noise(200 * KiB, number)]));
  const { port, clock } = await shareFiles({ ...files, large: LARGE }, { uploadSlots: 1 });
  // It lets one request through to the node, and then has a rival take the slot before the next.
  let rival;
  const statuses = [];
  const front = await startWeb({}, async ({ request, response, number }) => {
    rival?.destroy();
    rival = number % 2 === 0 ? await until(() => holdSlot(port, '/files/pub/large').catch(() => undefined)) : undefined;
    const options = {
      host: '127.0.0.1',
      port,
      path: `/files${request.url}`,
      headers: { Range: request.headers.range },
    };
    get({ ...options, agent: false }, (reply) => {
      statuses.push(reply.statusCode);
      reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    });
  });
  const run = await startDownload(torrentFile(files, { 'url-list': front.url }, MiB), { clock });
  await run.settle();
  await run.expectTree(files);
  expect(statuses).toContain(503);
  expect(statuses.filter((status) => status === 206)).toHaveLength(5);
});

test('a mirror that always breaks off inside a large piece still finishes it', async () => {
  const tree = { f: noise(MiB) };
  const web = await startWeb(
    tree,
    ({ data, start, head, request }) =>
      head().write(data.subarray(start, start + 100 * KiB), () => request.socket.end()) || true,
  );
  const run = await fromMirrors(tree, web.url, MiB);
  await run.settle();
  await run.expectTree(tree);
  expect(web.requests).toHaveLength(11);
});

test('a peer that leaves inside a piece is not asked for its first blocks again', async () => {
  const tree = { f: noise(16 * PIECE) };
  const served = [];
  const onRequest = ({ offset, link, answer }) => {
    if (link.socket.writableEnded) return;
    served.push(offset);
    answer();
    if (served.length % 4 === 0) link.socket.end();
  };
  const seeder = await startSeeder(torrentOf(tree, {}, MiB).infoHash, tree.f, { pieceLength: MiB, onRequest });
  const run = await startDownload(torrentFile(tree, {}, MiB), { peerPorts: [seeder.port] });
  await run.settle();
  await run.expectTree(tree);
  expect(served).toHaveLength(16);
});

test('mirrors that each lack files of one piece finish it together', async () => {
  const half = (odd: number) => startWeb(Object.fromEntries(Object.entries(album).filter((_, at) => at % 2 === odd)));
  const run = await fromMirrors(album, [(await half(0)).url, (await half(1)).url]);
  await until(() => (run.clock.advance(100), run.download.report().phase === 'done'));
  await run.expectTree(album);
});

test('a wrong start of a piece is not held against the mirror that finishes it', async () => {
  const bad = await startWeb(
    { 't/f0': noise(700, 9) },
    ({ number, response }) => number > 1 && response.writeHead(401).end(),
  );
  const good = await startWeb(album, ({ number, response }) => number === 1 && busy(response));
  const run = await fromMirrors(album, [bad.url, good.url]);
  await until(() => (run.clock.advance(100), run.download.report().phase === 'done'));
  await run.expectTree(album);
  expect(good.requests[0].path).toBe('/pub/t/f1');
  expect(run.sources().map(({ bytes }) => bytes)).toEqual([0, 3500]);
});

const song = noise(MiB);
const link = `magnet:?xt=urn:sha1:${urnHash(song)}&dn=song.ogg&xl=${song.length}`;

test.for([
  ['/get/1/old.ogg', '/get/2/song.ogg'],
  ['/get/1/old.ogg', `/uri-res/N2R?urn:sha1:${urnHash(song)}`],
  [`/uri-res/N2R?urn:sha1:${urnHash(song)}`, '/get/2/song.ogg'],
])('after %s fails, %s on the same servent is tried', async ([gone, there]) => {
  const servent = await startServent(song, ({ line, say, send }) =>
    line.includes(there) ? send() : say('HTTP/1.1 404 No'),
  );
  const run = await startDownload(`${link}&xs=http://${servent.address}${gone}&xs=http://${servent.address}${there}`);
  await run.expectTree({ 'song.ogg': song });
});

test('two paths on one servent do not take two places in its queue', async () => {
  const servent = await startServent(song, ({ say }) => say('HTTP/1.1 503 Queued', 'X-Queue: position=3'));
  const run = await startDownload(`${link}&xs=http://${servent.address}/get/1/a&xs=http://${servent.address}/get/2/b`);
  await run.noted(/position 3/);
  expect(run.sources().map(({ state }) => state)).toEqual(['waiting', 'standby']);
});

test('a second login for the same mirror is tried', async () => {
  const right = `Basic ${btoa('me:new')}`;
  const web = await startWeb(
    album,
    ({ request, response }) => request.headers.authorization !== right && response.writeHead(401).end(),
  );
  const logins = ['me:old', 'me:new'].map((login) => web.url.replace('//', `//${login}@`));
  const run = await fromMirrors(album, logins);
  await until(() => (run.clock.advance(100), run.download.report().phase === 'done'));
  await run.expectTree(album);
});

test('a reading of the URL that failed for one file is still tried for the next', async () => {
  const tree = { 'd/a': noise(9), 'd/b': noise(9, 2), 'd/c': noise(9, 3) };
  const web = await startWeb({ 'd/a': tree['d/a'], 'd/d/b': tree['d/b'], 'd/c': tree['d/c'] });
  await (await fromMirrors(tree, `${web.url}d/`)).expectTree(tree);
});

test('a firewalled servent that is named twice is reached through the proxies of both', async () => {
  const proxies = await Promise.all([1, 2].map(() => startServent(song, ({ say }) => say('HTTP/1.1 410 Gone'))));
  const urls = proxies.map(({ address }) => `&xs=push://${'ab'.repeat(16)}:${address}/get/1/a`);
  await (await startDownload(link + urls.join(''))).settle();
  expect(proxies.map(({ requests }) => requests.length)).toEqual([1, 1]);
});

test('a second tracker on the same host is asked', async () => {
  const tree = { f: song };
  const { port } = await startSeeder(torrentOf(tree).infoHash, song);
  const peers = Buffer.of(127, 0, 0, 1, port >> 8, port & 255);
  const web = await startWeb(
    {},
    ({ path, response }) => path === '/new' && response.end(bencode.encode({ interval: 60, peers })),
  );
  const trackers = [[`${web.origin}/old`], [`${web.origin}/new`]];
  await (await startDownload(torrentFile(tree, { 'announce-list': trackers }))).expectTree(tree);
});
