import { deflateRawSync, inflateSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { compressDatagram, decodeDatagram } from '../../src/wire/datagram.js';
import { FrameReader } from '../../src/wire/frame-reader.js';
import { Malformed, TooLarge } from '../../src/wire/malformed.js';
import { kindOf } from '../../src/wire/message.js';
import { bytes, deflatedFill, message } from './support/bytes.js';
import * as gtk from './support/gtk-gnutella-bytes.js';

function framesOf(...chunks: Buffer[]) {
  const frames: Buffer[] = [];
  const reader = new FrameReader((frame) => frames.push(Buffer.from(frame)));
  for (const chunk of chunks) reader.push(chunk);
  return frames;
}

describe('a stream', () => {
  const messages = [gtk.PING, message(0xcd), gtk.PONG, gtk.PROXIED_QUERY, message(0x00)];
  const stream = Buffer.concat(messages);

  test('gives the same messages wherever it is cut', () => {
    for (let cut = 0; cut <= stream.length; cut++) {
      expect(framesOf(stream.subarray(0, cut), stream.subarray(cut))).toEqual(messages);
    }
    expect(framesOf(...[...stream].map((byte) => bytes(byte)))).toEqual(messages);
    expect(messages.map(kindOf)).toEqual(['ping', 'unknown', 'pong', 'query', 'ping']);
  });

  test('may hold a payload of 64 KiB, and a longer one is refused at its header', () => {
    const largest = message(0x81, Buffer.alloc(65_536));
    expect(framesOf(largest.subarray(0, 100), largest.subarray(100))[0].equals(largest)).toBe(true);
    const header = message(0x81, Buffer.alloc(65_537)).subarray(0, 23);
    expect(() => framesOf(header)).toThrow(TooLarge);
    expect(() => framesOf(header.subarray(0, 20), header.subarray(20))).toThrow(TooLarge);
    expect(() => framesOf(Buffer.alloc(23, 0xff))).toThrow(TooLarge);
  });
});

describe('a datagram', () => {
  const compressed = (payload: Buffer) => message(0x81, payload).fill(0x81, 17, 18);

  test("of gtk-gnutella's is inflated, and loses its mark", () => {
    const hit = decodeDatagram(gtk.COMPRESSED_HIT);
    expect(hit.subarray(23)).toEqual(inflateSync(gtk.COMPRESSED_HIT.subarray(23)));
    expect([hit[17], hit.readUInt32LE(19)]).toEqual([1, hit.length - 23]);
  });

  test('is compressed with a zlib wrapper, and only when that is shorter', () => {
    const datagram = compressDatagram(message(0x81, Buffer.alloc(500, 1)));
    expect([datagram[17], datagram.readUInt32LE(19)]).toEqual([0x81, datagram.length - 23]);
    expect(inflateSync(datagram.subarray(23))).toEqual(Buffer.alloc(500, 1));
    expect(compressDatagram(gtk.INDICATION)).toBe(gtk.INDICATION);
  });

  test.for([
    ['less than a header', gtk.PING.subarray(0, 22)],
    ['a byte too few', gtk.PING.subarray(0, -1)],
    ['a byte too many', bytes(gtk.PING, 0)],
    ['raw deflate', compressed(deflateRawSync('text'))],
    ['half a zlib stream', compressed(deflatedFill(100).subarray(0, 6))],
  ] as const)('with %s is malformed', ([, datagram]) => {
    expect(() => decodeDatagram(datagram)).toThrow(Malformed);
  });

  test('may inflate to 64 KiB', () => {
    expect(decodeDatagram(compressed(deflatedFill(65_536)))).toHaveLength(23 + 65_536);
    expect(() => decodeDatagram(compressed(deflatedFill(65_537)))).toThrow(TooLarge);
    expect(() => decodeDatagram(compressed(deflatedFill(50_000_000)))).toThrow(TooLarge);
  });
});
