import { expect, test } from 'vitest';
import { formatHeaderBlock, HeaderBlock, HeaderReader } from '../../src/wire/handshake.js';
import { TooLarge } from '../../src/wire/malformed.js';
import { bytes } from './support/bytes.js';
import { HANDSHAKE_REPLY } from './support/gtk-gnutella-bytes.js';

test("gtk-gnutella's reply is read wherever it is cut, and the bytes after it are kept", () => {
  const stream = bytes(HANDSHAKE_REPLY, '\r\n\x78\x9c');
  for (let cut = 0; cut < HANDSHAKE_REPLY.length; cut++) {
    const reader = new HeaderReader();
    expect(reader.push(stream.subarray(0, cut))).toBeUndefined();
    const { block, rest } = reader.push(stream.subarray(cut))!;
    expect([block.status, block.get('x-degree'), block.feature('TLS'), block.feature('OSQH'), rest]).toEqual([
      { code: 200, reason: 'OK' },
      '46',
      '1.0',
      undefined,
      bytes('\r\n\x78\x9c'),
    ]);
  }
});

test('bare line feeds, folded lines, repeats, any letter case and UTF-8 are all read', () => {
  const text = 'gnutella connect/0.6\nA: one,\n\ttwo\nno colon\na : Three;q=1\nUser-Agent: naïve\n\n';
  const { block } = new HeaderReader().push(Buffer.from(text))!;
  expect([block.connectVersion, block.status, block.get('User-Agent')]).toEqual(['0.6', undefined, 'naïve']);
  expect(block.list('A')).toEqual(['one', 'two', 'Three;q=1']);
  expect([block.lists('A', 'THREE'), block.lists('A', 'on')]).toEqual([true, false]);
});

test('a list of hosts gives addresses only, and 64 at most', () => {
  const read = (list: string) => new HeaderBlock(`X\r\nTry: ${list}`).endpoints('Try');
  expect(read('192.0.2.1:6346 2024-06-01T12:00Z, example.org:1, [2001:DB8::1]:2, 192.0.2.2, 192.0.2.3:0')).toEqual([
    { ip: '192.0.2.1', port: 6346 },
    { ip: '2001:db8::1', port: 2 },
  ]);
  expect([64, 2000].map((count) => read('[::1]:1,'.repeat(count)).length)).toEqual([64, 64]);
});

test.for([100, 20_000])('a block may have 16 KiB, in chunks of %i', (size) => {
  const read = (length: number) => {
    const [reader, stream] = [new HeaderReader(), bytes('X\r\nA: '.padEnd(length - 4, 'a'), '\r\n\r\n')];
    let result;
    for (let at = 0; at < length; at += size) result = reader.push(stream.subarray(at, at + size));
    return result;
  };
  expect(read(16_384)?.block.get('A')).toHaveLength(16_374);
  expect(() => read(16_385)).toThrow(TooLarge);
});

test('a value cannot start a header of its own', () => {
  expect(formatHeaderBlock('OK', { A: 'x\r\nB: y', C: false, D: '' })).toBe('OK\r\nA: x  B: y\r\n\r\n');
});
