import { describe, expect, test } from 'vitest';
import { cobsEncode } from '../../src/wire/cobs.js';
import { decodeDatagram } from '../../src/wire/datagram.js';
import { encodeHit, pushProxyField, stampHit } from '../../src/wire/hit-writer.js';
import { identityOf, isSigned, parseEntries, parseTrailer, pushProxiesOf, responderOf } from '../../src/wire/hit.js';
import { Malformed } from '../../src/wire/malformed.js';
import { block, bytes, COBS, DEFLATED, deflatedFill, entry, field, hex, hit, LAST } from './support/bytes.js';
import { message, MUID, SERVENT_GUID, SHA1 } from './support/bytes.js';
import { COMPRESSED_HIT } from './support/gtk-gnutella-bytes.js';

const ONE = [entry('a.txt')];
const TOKEN = field(LAST, 'SO', 'tok');
const stamp = (plain: Buffer) => stampHit(plain, parseTrailer(plain)!, { SO: bytes('tok') });

describe("gtk-gnutella's hit", () => {
  const real = decodeDatagram(COMPRESSED_HIT);

  test('is read', () => {
    const trailer = parseTrailer(real)!;
    expect(trailer).toMatchObject({ vendor: 'GTKG', firewalled: false, busy: false, strayMagic: false });
    expect(trailer.ggep?.get('SO')).toEqual(bytes(1, 'tok'));
    expect(responderOf(real, trailer)).toEqual({ ip: '203.0.113.2', port: 6346 });
    const entries = parseEntries(real);
    expect(entries).toHaveLength(6);
    expect(entries[0]).toEqual({
      index: 6,
      size: 50_000,
      name: 'tidal almanac chapter 0.pdf',
      sha1: 'D2QUVGC4WQVX2W37PBWG34LYF6HCOFMO',
    });
  });

  test('is the same hit with another token', () => {
    expect(stamp(real)).toHaveLength(real.length - 1);
    expect(identityOf(stamp(real))).toEqual(identityOf(real));
  });
});

describe('entries', () => {
  const sha1Bytes = hex('7ae533a1f034a599cba54d1e055336a1b10c3ca1');

  test.for([
    ['a URN', bytes(`urn:sha1:${SHA1.toLowerCase()}`)],
    ['a bitprint after other text', bytes('128 kbps', 0x1c, `urn:bitprint:${SHA1}.${'A'.repeat(39)}`)],
    ['GGEP H', block(field(LAST, 'H', bytes(1, sha1Bytes)))],
    ['a bitprint in GGEP H', block(field(LAST, 'H', bytes(2, sha1Bytes, 't'.repeat(24))))],
  ] as const)('give their SHA-1 from %s', ([, extensions]) => {
    expect(parseEntries(hit([entry('a', extensions)]))[0].sha1).toBe(SHA1);
  });

  test('take their size from GGEP LF, and their name from UTF-8 or Latin-1', () => {
    const large = entry(Buffer.from('é'), block(field(LAST | COBS, 'LF', hex('0101010102 01'))));
    expect(parseEntries(hit([large, entry('\xe9')]))).toMatchObject([
      { name: 'é', size: 2 ** 32 },
      { name: 'é', size: 1000 },
    ]);
  });

  test('have nothing inflated, since a hit could hold 510 such values', () => {
    const bomb = cobsEncode(deflatedFill(32_768));
    const costly = entry('a', block(field(COBS | DEFLATED, 'H', bomb), field(LAST | COBS | DEFLATED, 'LF', 'junk')));
    expect(parseEntries(hit(Array(255).fill(costly)))).toEqual(Array(255).fill({ index: 7, size: 1000, name: 'a' }));
  });

  test('must be as many as are counted', () => {
    expect(() => parseEntries(hit(ONE).fill(2, 23, 24))).toThrow(Malformed);
    expect(() => parseTrailer(message(0x81, Buffer.alloc(26)))).toThrow(Malformed);
  });
});

describe('a trailer', () => {
  test.for([
    ['absent', ''],
    ['a vendor code alone', 'BEAR'],
    ['one flag byte', 'BEAR\x01\x00'],
    ['open data past the end', 'BEAR\x09\x00\x00'],
    ['XML past the start', 'LIME\x04\x00\x00\x04\x00xml'],
  ])('is none when it is %s', ([, trailer]) => {
    expect(parseTrailer(hit(ONE, trailer))).toBeUndefined();
  });

  test('has a flag only when both bytes have it', () => {
    const read = (flags: string) => parseTrailer(hit(ONE, 'BEAR', 2, hex(flags)))!;
    expect(['0505', '0500', '0005'].map(read).map(({ firewalled, busy }) => [firewalled, busy])).toEqual([
      [true, true],
      [false, false],
      [false, false],
    ]);
  });

  test('tells of a magic byte that starts no block', () => {
    expect(parseTrailer(hit(ONE, 'BEAR', hex('02 2020 c3 00'), block(TOKEN)))).toMatchObject({ strayMagic: true });
  });

  test('is signed also when the signature is in a second block, where LimeWire puts it', () => {
    const signed = (...blocks: Buffer[]) =>
      isSigned(parseTrailer(hit(ONE, 'LIME', hex('04 2020 0000 01'), ...blocks))!);
    const [plain, secure] = [block(field(LAST, 'BH')), block(field(0, 'SB'), field(LAST, 'SIG', 'sig'))];
    expect([signed(plain), signed(secure), signed(plain, secure)]).toEqual([false, true, true]);
  });
});

describe('stamping', () => {
  const xml = bytes('{deflate}', block(field(LAST, 'SO', 'x')), 0);
  const open = (flags: string) => bytes('RAZA', 4, hex(flags), xml.length, 0);

  test.for([
    ['no block', bytes('BEAR', hex('02 1c01')), bytes('BEAR', hex('02 3c21'), block(TOKEN))],
    ['the flag and no block', bytes('BEAR', hex('02 2020 07')), bytes('BEAR', hex('02 2020 07'), block(TOKEN))],
    ['a magic byte in its XML', bytes(open('1c01'), 1, xml), bytes(open('3c21'), 1, block(TOKEN), xml)],
    [
      'an old token, and private bytes on both sides',
      bytes(open('2020'), 1, block(field(0, 'SO', 'older'), field(LAST, 'BH')), 'tail', xml),
      bytes(open('2020'), 1, block(field(0, 'BH'), TOKEN), 'tail', xml),
    ],
    [
      'an old token in a second block',
      bytes(open('2020'), block(field(LAST, 'BH')), block(field(LAST, 'SO', 'older')), xml),
      bytes(open('2020'), block(field(0, 'BH'), TOKEN), xml),
    ],
  ] as const)('a hit with %s', ([, before, after]) => {
    expect(stamp(hit(ONE, before))).toEqual(hit(ONE, after));
  });

  test('adds a push proxy last, and once', () => {
    const trailer = parseTrailer(hit(ONE, 'GTKG', hex('02 2121'), block(field(LAST, 'PUSH', hex('c0000209 ca18')))))!;
    expect(pushProxiesOf(trailer)).toEqual([{ ip: '192.0.2.9', port: 6346 }]);
    expect(pushProxyField(trailer, { ip: '192.0.2.9', port: 6346 })).toEqual({});
    expect(pushProxyField(trailer, { ip: '192.0.2.8', port: 1 })).toEqual({ PUSH: hex('c0000209ca18 c00002080100') });
    expect(pushProxyField(trailer, { ip: '::1', port: 1 })).toEqual({ PUSH6: bytes(Buffer.alloc(15), 1, 1, 0) });
  });
});

describe('our hit', () => {
  const write = (ip: string, size: number) =>
    encodeHit(
      { muid: MUID },
      { responder: { ip, port: 6346 }, guid: SERVENT_GUID, entries: [{ index: 7, size, name: 'a', sha1: SHA1 }] },
    );

  test('has these bytes', () => {
    expect(write('192.0.2.1', 1000)).toEqual(hit([entry('a', `urn:sha1:${SHA1}`)], 'OSQH', hex('04 2401 0000 00')));
  });

  test('puts a large size and an IPv6 address in GGEP', () => {
    const written = write('2001:db8::1', 2 ** 32);
    expect(written.subarray(26, 42)).toEqual(hex('7f000000 e8030000 07000000 ffffffff'));
    expect(written.includes(bytes(0x1c, block(field(LAST | COBS, 'LF', hex('0101010102 01'))), 0))).toBe(true);
    expect(responderOf(written, parseTrailer(written)).ip).toBe('2001:db8::1');
  });
});
