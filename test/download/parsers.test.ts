import bencode from 'bencode';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { alternatesIn, availableRangesIn, MAX_ALTERNATES } from '../../src/download/gnutella/mesh.js';
import { pollDelayMs } from '../../src/download/gnutella/place.js';
import { describeBody, parseContentRange } from '../../src/download/http/fields.js';
import { lenientUrl } from '../../src/download/http/urls.js';
import { layoutsOf } from '../../src/download/mirror/layouts.js';
import { parseHttpReply, parseUdpReply, PEERS_WANTED } from '../../src/download/torrent/announce.js';
import { checkBencode, MAX_NESTING, MAX_VALUES } from '../../src/download/torrent/bencode-guard.js';
import { MAX_FILES, MAX_PIECES, MAX_TORRENT_BYTES, readMetainfo } from '../../src/download/torrent/metainfo.js';
import { PeerFrames } from '../../src/download/torrent/peer-frames.js';
import { HeaderBlock } from '../../src/wire/handshake.js';
import { Malformed, unlessMalformed } from '../../src/wire/malformed.js';
import { noise, PIECE, sha1, torrentOf } from './support/content.js';

const seeded = { seed: 7, numRuns: 300 };
const sample = torrentOf(
  { 'd/a': noise(PIECE), 'd/b/c': noise(9) },
  { 'url-list': ['http://a/'], announce: 'udp://b:1' },
);
const withInfo = (changes, fields = {}) =>
  Buffer.from(bencode.encode({ info: { ...sample.info, ...changes }, ...fields }));
const withPaths = (...paths) =>
  withInfo({ files: paths.map((path, index) => ({ path, length: index ? 0 : PIECE + 9 })) });

const mutationsOf = (bytes: Buffer) =>
  fc
    .array(fc.tuple(fc.nat(bytes.length), fc.nat(3), fc.stringMatching(/^[dlie0-9:./-]{0,3}$/)), { maxLength: 3 })
    .map((edits) => {
      const text = edits.reduce(
        (old, [at, cut, put]) => old.slice(0, at) + put + old.slice(at + cut),
        bytes.toString('latin1'),
      );
      return Buffer.from(text, 'latin1');
    });

describe('a torrent', () => {
  test.for([
    ['leads outside', withPaths(['..', 'x'])],
    ['leads outside', withPaths(['a/../../x'])],
    ['leads outside', withPaths(['..\\x'])],
    ['leads outside', withInfo({ name: '..' })],
    ['uses the name a twice', withPaths(['a'], ['a b'], ['a', 'b'])],
    ['uses the name a twice', withPaths(['a'], ['a'])],
    ['name is too long', withInfo({ name: 'a'.repeat(1024) })],
    ['has no name', withPaths(['', '.'])],
    ['more than 64 steps', withPaths(Array(65).fill('a'))],
    ['hashes do not fit', withInfo({ 'piece length': 1 })],
    ['piece length is not valid', withInfo({ 'piece length': -1 })],
    ["file's length is not valid", withInfo({ files: [{ path: ['a'], length: -1 }] })],
    ['v2 only', Buffer.from(bencode.encode({ info: { 'file tree': {} } }))],
    ['cut short', sample.bytes.subarray(0, -5)],
    ['it is empty', Buffer.alloc(0)],
  ])('is refused: %s', async ([reason, bytes]) => {
    await expect(readMetainfo(bytes)).rejects.toThrow(reason);
  });

  test('has an absolute path made into a name, and old code pages read', async () => {
    expect((await readMetainfo(withPaths(['/etc/x']))).content.files[0].path).toEqual(['_etc_x']);
    expect((await readMetainfo(withInfo({ name: Buffer.of(0xe9) }))).name).toBe('é');
    expect((await readMetainfo(withInfo({ name: Buffer.of(0xd6, 0xd0) }, { encoding: 'GBK' }))).name).toBe('中');
  });

  test('is hashed as it stands, even with its keys out of order or a line end after it', async () => {
    const info = `d4:name1:a6:lengthi1e12:piece lengthi16384e6:pieces20:${'h'.repeat(20)}e`;
    expect((await readMetainfo(Buffer.from(`d4:info${info}e\r\n`))).infoHash).toEqual(sha1(Buffer.from(info)));
  });

  test('is read up to each limit, and refused past it', async () => {
    const nested = (depth: number) => Buffer.from(`d1:a${'l'.repeat(depth - 1)}${'e'.repeat(depth)}`);
    const values = (count: number) => Buffer.from(`d1:al${'le'.repeat(count - 2)}ee`);
    const sized = (bytes: number) => withInfo({}, { comment: Buffer.alloc(bytes - withInfo({}).length - 18) });
    const pieces = (count: number) =>
      withInfo({ files: [{ path: ['a'], length: count * PIECE }], pieces: Buffer.alloc(count * 20) });
    const files = (count: number) => {
      const list = Array.from({ length: count }, (_, index) => `d6:lengthi0e4:pathl6:${100_000 + index}ee`);
      return Buffer.from(`d4:infod5:filesl${list.join('')}e4:name1:a12:piece lengthi1e6:pieces0:ee`);
    };
    for (const [make, limit, read, reason] of [
      [nested, MAX_NESTING, async (bytes) => checkBencode(bytes), 'nested more than 64'],
      [values, MAX_VALUES, async (bytes) => checkBencode(bytes), 'more than 1000000 values'],
      [sized, MAX_TORRENT_BYTES, readMetainfo, 'larger than 16 MiB'],
      [pieces, MAX_PIECES, readMetainfo, 'more than 400000 pieces'],
      [files, MAX_FILES, readMetainfo, 'more than 100000 files'],
    ]) {
      await read(make(limit));
      await expect(read(make(limit + 1))).rejects.toThrow(reason);
    }
  });

  test('that is damaged anywhere is refused, or else adds up', async () => {
    const property = fc.asyncProperty(mutationsOf(sample.bytes), async (bytes) => {
      const result = await readMetainfo(bytes).catch((error) => error);
      if (result instanceof Malformed) return;
      expect(result.content.pieceHashes.length).toBe(20 * result.content.pieceCount);
      expect(result.content.files.flatMap(({ path }) => path).filter((step) => /^\.\.$|\//.test(step))).toEqual([]);
    });
    await fc.assert(property, seeded);
  });
});

test('a damaged tracker reply is refused or read, and a long one is cut', () => {
  const reply = Buffer.from(bencode.encode({ interval: 9, peers: [{ ip: '127.0.0.1', port: 1 }], peers6: noise(18) }));
  const property = fc.property(mutationsOf(reply), (bytes) => {
    for (const { port } of unlessMalformed(() => parseHttpReply(bytes))?.peers ?? []) expect(port).toBeLessThan(65_536);
  });
  fc.assert(property, seeded);
  expect(parseUdpReply(Buffer.concat([Buffer.of(0, 0, 0, 1), noise(6000)]), 4).peers).toHaveLength(PEERS_WANTED);
});

test("a peer's stream gives the same messages wherever it is split", () => {
  const handshake = Buffer.concat([Buffer.from('\x13BitTorrent protocol'), noise(48)]);
  const message = fc.tuple(fc.constantFrom(5, 7, 20), fc.uint8Array({ minLength: 8, maxLength: 60 }));
  const property = fc.property(fc.array(message), fc.integer({ min: 1, max: 99 }), (list, step) => {
    const messages = list.map(([type, body]) => Buffer.of(0, 0, 0, body.length + 1, type, ...body));
    const stream = Buffer.concat([handshake, ...messages]);
    const [frames, found] = [new PeerFrames(), []];
    for (let at = 0; at < stream.length; at += step) found.push(...frames.push(stream.subarray(at, at + step)));
    expect(found).toEqual([handshake, ...messages.filter((bytes) => bytes[4] !== 20)]);
  });
  fc.assert(property, { seed: 7 });
});

test('any name comes back out of the URL that is made for it, escaped by its author or not', () => {
  const step = fc.string({ unit: fc.constantFrom(...'a1 #%+?&é日\\;:.'), minLength: 1 }).map((text) => `x${text}x`);
  const property = fc.property(step, step, (folder, name) => {
    const pathOf = (url: URL) => decodeURIComponent(url.pathname) + url.search + url.hash;
    expect(pathOf(layoutsOf('http://h/p', [folder, name], 2)[0]([folder, name]))).toBe(`/p/${folder}/${name}`);
    for (const written of [name, encodeURIComponent(name)]) {
      expect(pathOf(layoutsOf(`http://h/p/${written}`, [name], 1)[0]([name]))).toBe(`/p/${name}`);

      expect(pathOf(lenientUrl(`/q/${written}`, [name], new URL('http://h/')))).toBe(`/q/${name}`);
    }
  });
  fc.assert(property, seeded);
});

describe("a servent's headers", () => {
  const headers = (...lines: string[]) => new HeaderBlock(['HTTP/1.1 200 OK', ...lines].join('\r\n'));

  test('give a range with a space or an equals sign', () => {
    for (const text of ['bytes 0-99/200', 'bytes=0-99/200', 'BYTES 0-99/200']) {
      expect(parseContentRange(text)).toEqual({ range: { start: 0, end: 100 }, total: 200 });
    }
    expect(parseContentRange('bytes 0-200/200')).toEqual({});
  });

  test("give the file's name as gtk-gnutella writes it", () => {
    const block = headers(`Content-Disposition: inline; filename*="utf-8'en'a%20song.ogg"`);
    expect(describeBody(200, block).facts.name).toBe('a song.ogg');
  });

  test('name local addresses only if the servent is local, and only so many', () => {
    const block = headers('X-Alt: 203.0.113.5, 127.0.0.1:80, 224.0.0.1:1, name.example:1');
    expect(alternatesIn(block, '203.0.113.1')).toEqual([{ ip: '203.0.113.5', port: 6346 }]);
    expect(alternatesIn(block, '127.0.0.1')).toHaveLength(2);
    const many = Array.from({ length: 99 }, (_, index) => `203.0.113.${index}`);
    expect(alternatesIn(headers(`X-Alt: ${many}`), '127.0.0.1')).toHaveLength(MAX_ALTERNATES);
  });

  test('never give a range that is empty or runs backwards', () => {
    const unit = fc.constantFrom('bytes', ' ', '=', '-', '/', '*', ',', ';', '0', '7', '99999999');
    const value = fc.oneof(fc.string({ unit }), fc.stringMatching(/^bytes[ =]\d{1,2}-\d{1,2}(\/\d{1,2})?$/));
    const property = fc.property(value, (text) => {
      const { range, facts } = describeBody(206, headers(`Content-Range: ${text}`));
      for (const { start, end } of [
        ...availableRangesIn(headers(`X-Available-Ranges: ${text}`)),
        ...(range ? [range] : []),
      ]) {
        expect(start >= 0 && start < end && Number.isSafeInteger(end)).toBe(true);
      }
      expect(range?.end ?? 0).toBeLessThanOrEqual(facts.length ?? Infinity);
    });
    fc.assert(property, seeded);
  });

  test('always lead to a poll after the minimum and before the maximum', () => {
    const property = fc.property(fc.nat(4000), fc.integer({ min: 1, max: 4000 }), (retryAfter, slack) => {
      const seconds = pollDelayMs({ protocol: 'active', retryAfter, lifetime: retryAfter + slack }) / 1000;
      expect(seconds > retryAfter && seconds < retryAfter + slack).toBe(true);
    });
    fc.assert(property, seeded);
  });
});
