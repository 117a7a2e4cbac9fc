import { createRequire } from 'node:module';
import { constants, createDeflate, deflateRawSync, deflateSync, inflateSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { createInflater, INFLATE_ENGINE, type Inflater, portableInflater } from '../../src/wire/inflater.js';
import { Malformed } from '../../src/wire/malformed.js';
import { deflateWhole, SyncZlib } from '../../src/wire/sync-zlib.js';
import { bytes } from './support/bytes.js';

const FLUSHED = { finishFlush: constants.Z_SYNC_FLUSH };
const NOISE = seededRandom(1).bytes(70_000);
const MIXED = bytes(Buffer.alloc(9000, 'query '), NOISE.subarray(0, 3000), Buffer.alloc(200_000));

function inflateInSlices(inflater: Inflater, stream: Buffer, size: number) {
  const parts: Buffer[] = [];
  for (let at = 0; at < stream.length; at += size) parts.push(inflater.inflate(stream.subarray(at, at + size)));
  return Buffer.concat(parts);
}

describe.for([
  ['zlib-sync', createInflater],
  ['node:zlib', portableInflater],
] as const)('%s', ([engine, create]) => {
  const it = test.skipIf(engine === 'zlib-sync' && INFLATE_ENGINE !== engine);

  it.for([1, 7, 1024])('inflates a stream in slices of %i', (size) => {
    for (const options of [FLUSHED, {}, { level: 0 }, { windowBits: 9 }]) {
      expect(inflateInSlices(create(), deflateSync(MIXED, options), size).equals(MIXED)).toBe(true);
    }
  });

  it.for([4095, 4096, 4097, 8192, 65_535, 65_536, 65_537, 131_072])('gives all of %i bytes at once', (length) => {
    for (const options of [FLUSHED, {}]) {
      const plain = Buffer.alloc(length, 'ab');
      expect(create().inflate(deflateSync(plain, options)).equals(plain)).toBe(true);
    }
  });

  it('holds nothing back when the input ends inside a match that crosses the end of its buffer', () => {
    for (const start of [4000, 65_400]) {
      const stream = deflateSync(bytes(NOISE.subarray(0, 5), Buffer.alloc(start + 900)), FLUSHED);
      for (let cut = Math.max(3, stream.length - 30); cut < stream.length; cut++) {
        const head = stream.subarray(0, cut);
        expect(create().inflate(head).length).toBe(inflateSync(head, FLUSHED).length);
      }
    }
  });

  it('leaves what it returned alone, and gives nothing twice', () => {
    const deflater = new SyncZlib(createDeflate());
    const inflater = create();
    const texts = ['first', 'x'.repeat(4096), '', 'third'];
    const outputs = texts.map((text) => inflater.inflate(deflater.process(bytes(text))));
    expect(outputs.map(String)).toEqual(texts);
  });

  it('gives nothing after the end of the stream', () => {
    const inflater = create();
    expect(inflater.inflate(bytes(deflateSync('all'), 'junk')).toString()).toBe('all');
    expect(inflater.inflate(deflateSync('more'))).toHaveLength(0);
  });

  it.for([
    ['raw deflate', deflateRawSync('no header')],
    ['a bad checksum', bytes(deflateSync('text').subarray(0, -1), 0)],
    ['a preset dictionary', deflateSync('text', { dictionary: bytes('text') })],
    ['a reserved block type', bytes(0x78, 0x9c, 0x07, 0)],
  ] as const)('refuses %s', ([, stream]) => {
    expect(() => create().inflate(stream)).toThrow(Malformed);
  });
});

test.skipIf(INFLATE_ENGINE !== 'zlib-sync')('zlib-sync serves 64 streams, and node:zlib the rest', async () => {
  vi.resetModules();
  const fresh = await import('../../src/wire/inflater.js');
  const pushes = vi.spyOn(createRequire(import.meta.url)('zlib-sync').Inflate.prototype, 'push');
  const stream = deflateSync('text', FLUSHED);
  const texts = Array.from({ length: 70 }, () => fresh.createInflater().inflate(stream).toString());
  expect(texts).toEqual(Array(70).fill('text'));
  expect(pushes).toHaveBeenCalledTimes(64);
  pushes.mockRestore();
});

test('node:zlib reads each flush of our deflater, also one larger than its buffer', () => {
  const deflater = new SyncZlib(createDeflate());
  const chunks = [bytes('short'), NOISE, MIXED];
  const sent = chunks.map((chunk) => deflater.process(chunk));
  for (const count of [1, 2, 3]) {
    const received = inflateSync(Buffer.concat(sent.slice(0, count)), FLUSHED);
    expect(received.equals(Buffer.concat(chunks.slice(0, count)))).toBe(true);
  }
});

test('the reused compressor gives the bytes of a new one, whatever came before', () => {
  for (const plain of [MIXED, bytes(''), NOISE, bytes('query query'), MIXED, NOISE.subarray(0, 900)]) {
    expect(deflateWhole(plain).equals(deflateSync(plain, { windowBits: 12, memLevel: 5 }))).toBe(true);
  }
});

test('a closed stream refuses input', () => {
  const inflater = portableInflater();
  inflater.close();
  inflater.close();
  expect(() => inflater.inflate(deflateSync('late'))).toThrow('closed');
});
