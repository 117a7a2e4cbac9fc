import { closeSync, openSync, statSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { parseRange } from '../../src/upload/http/byte-range.js';
import { parseTarget } from '../../src/upload/http/target.js';
import { shortStampOf } from '../../src/upload/index/stamp.js';
import { until } from '../support/wait.js';
import { holdSlot } from './support/http-client.js';
import { LARGE, makeFolders, sha1Of, shareFiles, startSharing, urlOf } from './support/sharing-rig.js';

const TEXT = '0123456789';
const SONG = seededRandom(1).bytes(700_000);

describe('a file', () => {
  it('is served by hash, by index and by path, on one connection', async () => {
    const { client, find } = await shareFiles({ 'a b/my song.ogg': SONG });
    const [{ index }] = find('song');
    const connection = await client();
    for (const path of [
      urlOf(SONG),
      urlOf(SONG).toLowerCase(),
      `/uri-res/N2R?urn%3Abitprint%3A${sha1Of(SONG)}.${'A'.repeat(39)}`,
      `/get/${index}/my%20song.ogg`,
      `/get/${index}/my+song.ogg/`,
      '/files/pub/a%20b/my%20song.ogg',
      '/files/pub//a%20b/my%20song.ogg?from=seed',
    ]) {
      const { status, headers, body } = await connection.get(path);
      expect([path, status, body.equals(SONG)]).toEqual([path, 200, true]);
      expect(headers['x-gnutella-content-urn']).toBe(`urn:sha1:${sha1Of(SONG)}`);
    }
  });

  it.each(['100% #1 + more?.txt', 'Björk – 日本語.txt', 'a"b\\c\r\nX-Evil: 1.txt'])('may be named %j', async (name) => {
    const { get } = await shareFiles({ [name]: TEXT });
    const { headers, body } = await get(`/files/pub/${encodeURIComponent(name)}`);
    expect([String(body), headers['x-evil']]).toEqual([TEXT, undefined]);
    expect(decodeURIComponent(headers['content-disposition'].split("UTF-8''")[1])).toBe(name);
  });

  it('is found by index under the name that a hit gives it', async () => {
    const { get, find } = await shareFiles({ 'two\nlines.txt': TEXT });
    expect(String((await get(`/get/${find('two')[0].index}/two%20lines.txt`)).body)).toBe(TEXT);
  });

  it('is found by index in either Unicode form', async () => {
    const { get, find } = await shareFiles({ 'Bjo\u0308rk.txt': TEXT });
    expect((await get(`/get/${find('björk')[0].index}/Bjo%CC%88rk.txt`)).status).toBe(200);
    expect((await get(`/get/${find('björk')[0].index}/Bj%C3%B6rk.txt`)).status).toBe(200);
  });

  it('is not served for a wrong hash, index, name, path or method', async () => {
    const { client, find, root } = await shareFiles({ 'digits.txt': TEXT });
    writeFileSync(join(root, 'secret'), 'secret');
    const [{ index }] = find('digits');
    const paths = [
      '/files/pub/../secret',
      '/files/pub/%2e%2e%2fsecret',
      '/files/pub/',
      '/files/pub/%00',
      '/files/%',
      '/',
    ];
    for (const path of [...paths, urlOf('other'), `/get/${index + 1}/digits.txt`, `/get/${index}/other.txt`]) {
      expect([path, (await (await client()).get(path)).status]).toEqual([path, 404]);
    }
    const otherUrn = { 'X-Gnutella-Content-URN': `urn:sha1:${sha1Of('other')}` };
    expect((await (await client()).get(`/get/${index}/digits.txt`, otherUrn)).status).toBe(404);
    const connection = await client();
    connection.send(urlOf(TEXT), {}, 'DELETE');
    expect((await connection.reply()).status).toBe(404);
  });

  it('needs no slot for HEAD, or when it is empty', async () => {
    const { client, port, sharing } = await shareFiles({ large: LARGE, empty: '', text: TEXT }, { uploadSlots: 1 });
    await holdSlot(port, '/files/pub/large');
    const connection = await client();
    connection.send('/files/pub/text', {}, 'HEAD');
    expect(await connection.head()).toMatchObject({ status: 200, headers: { 'content-length': '10' } });
    expect(await connection.get('/files/pub/empty')).toMatchObject({ status: 200, headers: { 'content-length': '0' } });
    expect(sharing.queue()).toEqual([]);
  });
});

describe('ranges', () => {
  it('are served, clipped, ignored or refused as HTTP says', async () => {
    const connection = await (await shareFiles({ text: TEXT })).client();
    for (const [Range, ...expected] of [
      ['bytes=2-4', 206, 'bytes 2-4/10', '234'],
      ['bytes 2-4', 206, 'bytes 2-4/10', '234'],
      ['bytes=7-', 206, 'bytes 7-9/10', '789'],
      ['bytes=-2', 206, 'bytes 8-9/10', '89'],
      ['bytes=-20', 206, 'bytes 0-9/10', TEXT],
      ['bytes=8-99999999999999999999999', 206, 'bytes 8-9/10', '89'],
      ['bytes=20-30, 1-1, 3-3', 206, 'bytes 1-1/10', '1'],
      ['bytes=10-', 416, 'bytes */10', ''],
      ['bytes=-0', 416, 'bytes */10', ''],
      ['bytes=4-2', 200, undefined, TEXT],
      ['lines=1-2', 200, undefined, TEXT],
    ]) {
      const { status, headers, body } = await connection.get('/files/pub/text', { Range });
      expect([Range, status, headers['content-range'], String(body)]).toEqual([Range, ...expected]);
    }
  });

  it('hold only for the version that If-Range names', async () => {
    const { get } = await shareFiles({ text: TEXT });
    const { headers } = await get('/files/pub/text');
    const statusFor = async (version) =>
      (await get('/files/pub/text', { Range: 'bytes=5-', 'If-Range': version })).status;
    expect(await Promise.all([headers.etag, headers['last-modified'], '"old"'].map(statusFor))).toEqual([
      206, 206, 200,
    ]);
  });

  it('reach past 4 GiB', async () => {
    const size = 5 * 2 ** 30;
    const folders = makeFolders({ 'huge.iso': size });
    const path = join(folders.share, 'huge.iso');
    const descriptor = openSync(path, 'r+');
    writeSync(descriptor, TEXT, 2 ** 32 - 5);
    closeSync(descriptor);
    // A ready cache spares the test hashing 5 GiB.
    const files = [{ path, fingerprint: shortStampOf(statSync(path, { bigint: true })), sha1: sha1Of(''), index: 1 }];
    writeFileSync(join(folders.dataDir, 'hashes.json'), JSON.stringify({ version: 1, nextIndex: 2, files }));
    const { get, find } = await startSharing(folders);
    const { headers, body } = await get('/get/1/huge.iso', { Range: 'bytes=4294967297-4294967300' });
    expect([headers['content-range'], String(body)]).toEqual([`bytes 4294967297-4294967300/${size}`, '6789']);
    expect(find('huge')[0].size).toBe(size);
  });

  it('lie within the file, and a URL never throws, whatever the text', () => {
    const textOf = (...pieces) =>
      fc.array(
        fc.oneof(fc.constantFrom(...pieces), fc.nat(99).map(String), fc.string({ unit: 'binary', maxLength: 2 })),
      );
    const property = fc.property(textOf('-', '-', ',', ' '), textOf('/', '%', '?'), fc.nat(80), (spec, rest, size) => {
      const range = parseRange(`bytes=${spec.join('')}`, size);
      if (typeof range === 'object')
        expect(range.start >= 0 && range.start < range.end && range.end <= size).toBe(true);
      expect(parseTarget(`/files/${rest.join('')}`).by).toBe('path');
      expect(parseTarget(`/get/1/x${rest.join('')}`)?.index ?? 1).toBe(1);
    });
    fc.assert(property, { seed: 6, numRuns: 2000 });
  });
});

describe('a connection', () => {
  it('may pipeline requests, which share one slot', async () => {
    const connection = await (await shareFiles({ song: SONG }, { uploadSlots: 1, uploadQueue: 0 })).client();
    const starts = Array.from({ length: 17 }, (_, n) => n * 40_000);
    for (const start of starts) connection.send('/files/pub/song', { Range: `bytes=${start}-${start + 39_999}` });
    for (const start of starts) {
      expect((await connection.reply()).body.equals(SONG.subarray(start, start + 40_000))).toBe(true);
    }
  });

  it('frees its slot when it is reset in mid-file', async () => {
    const { port, sharing } = await shareFiles({ large: LARGE });
    const socket = await holdSlot(port, '/files/pub/large');
    expect(sharing.uploads()).toMatchObject([
      { ip: '127.0.0.1', userAgent: 'holder', file: 'pub/large', bytes: LARGE },
    ]);
    socket.resetAndDestroy();
    await until(() => sharing.stats().uploads.aborted === 1 && sharing.stats().slotsUsed === 0);
    expect(sharing.uploads()).toEqual([]);
  });

  it('loses its slot when it stops reading for 180 s', async () => {
    const { port, sharing, clock } = await shareFiles({ large: LARGE });
    await holdSlot(port, '/files/pub/large');
    await until(() => (clock.advance(10_000), sharing.stats().slotsUsed === 0));
    expect(sharing.stats().uploads.stalled).toBe(1);
    expect(clock.now()).toBeGreaterThanOrEqual(180_000);
  });

  it('is ended by a stop, which leaves no timer', async () => {
    const { port, sharing, clock } = await shareFiles({ large: LARGE });
    await holdSlot(port, '/files/pub/large');
    await sharing.stop();
    expect([sharing.uploads(), clock.pendingTimers]).toEqual([[], 0]);
  });
});

it('shares the rate cap evenly among uploads', async () => {
  const { client, sharing, clock } = await shareFiles({ song: SONG }, { uploadRate: 100_000 });
  for (const connection of [await client(), await client()]) {
    connection.send('/files/pub/song');
    await connection.head();
  }
  // Two periodic timers, and two for each upload that waits on the cap.
  const bothWaitingAfter = (bytes) => until(() => sharing.stats().sentBytes >= bytes && clock.pendingTimers === 6);
  await bothWaitingAfter(10_000);
  for (let step = 1; step <= 20; step++) {
    clock.advance(100);
    await bothWaitingAfter(10_000 * (1 + step));
  }
  expect(sharing.stats().sentBytes).toBe(210_000);
  for (const { sentBytes } of sharing.uploads()) expect(sentBytes).toBeGreaterThanOrEqual(100_000);
});

it('follows a change of the rate cap in mid-upload', async () => {
  const { client, sharing, clock, settings } = await shareFiles({ song: SONG }, { uploadRate: 1000 });
  const connection = await client();
  connection.send('/files/pub/song');
  await until(() => sharing.stats().sentBytes === 100);
  settings.uploadRate = 0;
  await until(() => (clock.advance(50), sharing.uploads().length === 0));
  expect((await connection.reply()).body.equals(SONG)).toBe(true);
  settings.uploadRate = 2000;
  connection.send('/files/pub/song');
  await until(() => sharing.stats().sentBytes === SONG.length + 200);
  expect(sharing.uploads()).toHaveLength(1);
});

it('ends its uploads and puts clients off while it rests', async () => {
  const { port, sharing, get } = await shareFiles({ large: LARGE, text: TEXT });
  await holdSlot(port, '/files/pub/large');
  sharing.rest(true);
  await until(() => sharing.uploads().length === 0);
  expect(await get(urlOf(TEXT))).toMatchObject({ status: 503, headers: { 'retry-after': '3600' } });
  sharing.rest(false);
  expect((await get(urlOf(TEXT))).status).toBe(200);
});
