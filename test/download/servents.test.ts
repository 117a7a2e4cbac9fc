import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { describe, expect, test } from 'vitest';
import { formatMagnet } from '../../src/wire/magnet.js';
import { until } from '../support/wait.js';
import { KiB, MiB, noise, urnHash } from './support/content.js';
import { startDownload } from './support/run.js';
import { closedPort, startServent, startWeb } from './support/servers.js';

const data = noise(3 * MiB + 17);
const tree = { 'song.ogg': data };
const sha1 = urnHash(data);
const linkTo = (servents, push?) =>
  formatMagnet({ sha1, name: 'song.ogg', size: data.length, sources: servents.map((s) => s.endpoint), push });

test('asks for the file by hash on one connection, with X-Queue and X-Node', async () => {
  const servent = await startServent(data);
  const run = await startDownload(linkTo([servent]));
  await run.expectTree(tree);
  expect(servent.requests[0]).toMatchObject({
    line: `GET /uri-res/N2R?urn:sha1:${sha1} HTTP/1.1`,
    headers: { Host: servent.address, 'X-Queue': '1.0', 'X-Node': `127.0.0.1:${await run.port()}` },
  });
  expect(servent.sockets.size).toBe(1);
});

test('X-Node is left out when not listening, and gives the public address when there is one', async () => {
  const nodeWith = async (listen) => {
    const servent = await startServent(data);
    await (await startDownload(linkTo([servent]), { listen })).expectTree(tree);
    return servent.requests[0].headers['X-Node'];
  };
  expect(await nodeWith(undefined)).toBeUndefined();
  expect(await nodeWith({ host: '127.0.0.1', publicAddress: { ip: '127.0.0.9', port: 7 } })).toBe('127.0.0.9:7');
});

describe('a URL', () => {
  test('gives the name, and the reply gives the size and the hash', async () => {
    const urn = `X-Gnutella-Content-URN: urn:bitprint:${sha1}.${'A'.repeat(39)}`;
    const servent = await startServent(data, ({ send }) => send([urn]));
    const run = await startDownload(`http://${servent.address}/get/7/my song é.ogg`);
    await run.expectTree({ 'my song é.ogg': data });
    expect(servent.requests[0].line).toBe('GET /get/7/my%20song%20%C3%A9.ogg HTTP/1.1');
    expect(run.download.report().sha1).toBe(sha1);
  });

  test('that names a hash takes its name from the reply, inside the folder', async () => {
    const servent = await startServent(data, ({ send }) => send(['Content-Disposition: inline; filename="../a%20b"']));
    await (
      await startDownload(`http://${servent.address}/uri-res/N2R?urn:sha1:${sha1}`)
    ).expectTree({ '_._a b': data });
  });

  test('may be on a plain web server, which redirects', async () => {
    const web = await startWeb(
      tree,
      ({ data, response }) => !data && response.writeHead(302, { Location: '/pub/song.ogg' }).end(),
    );
    await (await startDownload(`${web.origin}/song.ogg`)).expectTree(tree);
  });

  test.for([
    ['HTTP/1.1 416 No', 'Content-Range: bytes */0'],
    ['HTTP/1.1 200 OK', 'Content-Length: 0'],
  ])('may be of an empty file (%s)', async (lines) => {
    const servent = await startServent(data, ({ say }) => say(...lines));
    await (await startDownload(`http://${servent.address}/get/1/empty`)).expectTree({ empty: noise(0) });
  });
});

test.for([
  [
    'the whole file, with no version',
    ({ say, socket }) => (say('HTTP 200 OK', `Content-length:${data.length}`), socket.end(data)),
  ],
  ['less than was asked for', ({ send, start, end }) => send([], { start, end: Math.min(end, start + 100 * KiB) })],
  ['one range a connection', ({ send, socket }) => (send(['Connection: close']), socket.end())],
  ['one range a connection, unannounced', ({ send, socket }) => (send(), socket.end())],
  ['headers of almost 16 KiB', ({ send }) => send([`X-Filler: ${'x'.repeat(16_000)}`])],
  [
    'chunks',
    ({ say, socket, start, end }) => {
      say('HTTP/1.1 206 OK', 'Transfer-Encoding: chunked', `Content-Range: bytes ${start}-${end - 1}/${data.length}`);
      socket.write(`${(end - start).toString(16)};x\r\n`);
      socket.write(data.subarray(start, end));
      socket.write('\r\n0\r\n\r\n');
    },
  ],
])('accepts %s', async ([, reply]) => {
  await (await startDownload(linkTo([await startServent(data, reply)]))).expectTree(tree);
});

test.for([416, 503])('partial sources found by X-Alt may meet inside a piece (%i)', async (status) => {
  const partial = (first: number, last: number, alt: string[]) =>
    startServent(data, ({ start, end, send, say }) => {
      const headers = [`X-Available-Ranges: bytes ${first}-${first + 9},`, ` ${first + 10}-${last}`, ...alt];
      if (start >= first && start <= last) send(headers, { start, end: Math.min(end, last + 1) });
      else say(`HTTP/1.1 ${status} Requested Range Unavailable`, 'Content-Length: 0', ...headers);
    });
  const head = await partial(0, 1_000_000, []);
  const tail = await partial(1_000_001, data.length - 1, [`X-Alt: tls=80, nonsense,\r\n\t${head.address}`]);
  const run = await startDownload(linkTo([tail]));
  await until(() => (run.clock.advance(1000), run.download.report().phase === 'done'));
  await run.expectTree(tree);
  expect(run.sources().map(({ bytes }) => bytes)).toEqual([data.length - 1_000_001, 1_000_001]);
});

test('a partial source is asked again, and then given up', async () => {
  const servent = await startServent(data, ({ say }) => say('HTTP/1.1 416 No', 'X-Available-Ranges: bytes'));
  const run = await startDownload(linkTo([servent]));
  expect((await run.settle()).message).toBe('no source is left');
  expect([servent.requests.length, run.sources()[0].note]).toEqual([3, 'has none of the missing bytes']);
});

describe('the SHA-1', () => {
  const wrong = noise(data.length, 2);

  test('keeps wrong data from getting the name', async () => {
    const run = await startDownload(linkTo([await startServent(wrong)]));
    await expect(run.finished).rejects.toThrow('did not match its SHA-1');
    expect(run.sources()[0].note).toBe('sent data that does not match the SHA-1');
    expect(readdirSync(run.out)).toEqual([]);
  });

  test('finds out which of two sources is wrong', async () => {
    const run = await startDownload(linkTo([await startServent(wrong), await startServent(data)]));
    await run.expectTree(tree);
    expect(run.sources()).toMatchObject([{ state: 'dropped', bytes: 0 }, { bytes: data.length }]);
  });

  test('finds out a source that lied about the size', async () => {
    const liar = await startServent(noise(MiB));
    const honest = await startServent(
      data,
      ({ send }) => void until(() => liar.requests.length).then(() => setTimeout(send, 20)),
    );
    await (await startDownload(linkTo([liar, honest]).replace(/&xl=\d+/, ''))).expectTree(tree);
  });
});

test.for([
  ['has another file under that name', ({ send }) => send([`X-Content-URN: urn:sha1:${'A'.repeat(32)}`])],
  ['answered 404 Gone', ({ say }) => say('HTTP/1.1 404 Gone')],
  ['sent headers that are too long', ({ send }) => send([`X-Filler: ${'x'.repeat(16 * KiB)}`])],
  ['does not speak HTTP', ({ say }) => say('GNUTELLA/0.6 503 Full')],
  ['answered 206 with no valid Content-Range', ({ say }) => say('HTTP/1.1 206 OK', 'Content-Range: bytes 9-1/5')],
  ['has a file of 5 bytes, not 3145745', ({ say }) => say('HTTP/1.1 416 No', 'Content-Range: bytes */5')],
  ['sends nothing that is needed', ({ send }) => send([], { start: 5, end: 6 })],
  ['closed the connection', ({ socket }) => socket.resetAndDestroy()],
])('gives up on a servent that %s', async ([note, reply]) => {
  const run = await startDownload(linkTo([await startServent(data, reply)]));
  expect((await run.settle()).message).toBe('no source is left');
  expect(run.sources()).toMatchObject([{ state: 'dropped', note }]);
});

describe('a firewalled servent', () => {
  const guid = '000102030405060708090a0b0c0d0e0f';
  const base32Guid = 'AAAQEAYEAUDAOCAJBIFQYDIOB4';
  const refusing = () => startServent(data, ({ say }) => say('HTTP/1.1 410 Servent not connected'));
  const proxyFor = (servent) =>
    startServent(data, ({ say, headers }) => {
      say('HTTP/1.1 202 Message Sent');
      const [host, port] = headers['X-Node'].split(':');
      const socket = servent.serve(connect(Number(port), host));
      // The empty line comes late.
      socket.write(`GIV 0:${guid.toUpperCase()}/song.ogg\n`);
      socket.prependOnceListener('data', () => socket.write('\n'));
    });

  test('is reached through whichever push proxy knows it, and then through the ones that it names', async () => {
    const servent = await startServent(data, ({ send, socket }) => {
      send(['Connection: close', `X-Push-Proxy: ${newer.address}`]);
      socket.end();
    });
    const [stale, proxy, newer] = [await refusing(), await proxyFor(servent), await proxyFor(servent)];
    await (await startDownload(linkTo([], { guid, proxies: [stale.endpoint, proxy.endpoint] }))).expectTree(tree);
    expect(proxy.requests.map(({ line }) => line)).toEqual([
      `GET /gnutella/push-proxy?ServerId=${base32Guid} HTTP/1.1`,
    ]);
    expect(newer.requests.length).toBeGreaterThan(0);
  });

  test('is learned from X-Falt', async () => {
    const proxy = await proxyFor(await startServent(data));
    const teller = await startServent(data, ({ say }) =>
      say('HTTP/1.1 404 No', `X-Falt: ${base32Guid};pptls=8;${proxy.address}`),
    );
    await (await startDownload(linkTo([teller]))).expectTree(tree);
  });

  test('is given up, with the reason', async () => {
    const reasonFor = async (proxies, options?) => {
      const run = await startDownload(linkTo([], { guid, proxies }), options);
      await expect(run.finished).rejects.toThrow('no source is left');
      return run.sources()[0].note;
    };
    const { endpoint } = await refusing();
    expect(await reasonFor([endpoint])).toMatch(/push proxy .* answered 410/);
    expect(await reasonFor([{ ip: '127.0.0.1', port: await closedPort() }])).toMatch(/ECONNREFUSED/);
    expect(await reasonFor([])).toMatch(/has no push proxy/);
    expect(await reasonFor([endpoint], { listen: undefined })).toMatch(/while we do not listen/);
  });
});
