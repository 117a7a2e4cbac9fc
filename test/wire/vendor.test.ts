import { expect, test } from 'vitest';
import { Malformed } from '../../src/wire/malformed.js';
import { muidOf } from '../../src/wire/message.js';
import * as vendor from '../../src/wire/vendor.js';
import { block, bytes, field, hex, LAST, message, MUID } from './support/bytes.js';
import * as gtk from './support/gtk-gnutella-bytes.js';

const { parseVendor } = vendor;
const build = (name: string, selector: number, version: number, ...body: Buffer[]) =>
  message(0x31, name, selector, 0, version, 0, ...body);

test("gtk-gnutella's claim and indication are read, and written to the byte", () => {
  const claim = { count: 3, token: hex('89de5bc9'), acceptsCompression: true };
  const indication = { count: 6, flags: 1, secure: true };
  expect(parseVendor(gtk.CLAIM)).toEqual({ kind: 'claim', ...claim });
  expect(parseVendor(gtk.INDICATION)).toEqual({ kind: 'indication', ...indication });
  expect(vendor.encodeClaim(muidOf(gtk.CLAIM), claim)).toEqual(gtk.CLAIM);
  expect(vendor.encodeIndication(muidOf(gtk.INDICATION), indication)).toEqual(gtk.INDICATION);
});

test("gtk-gnutella's lists of features and messages are read", () => {
  const features = { HSEP: 1, WHAT: 1, QRP1: 1, F2FT: 65_535, TCPI: 1, 'TLS!': 1 };
  expect(parseVendor(gtk.FEATURES_SUPPORTED)).toMatchObject({ features: new Map(Object.entries(features)) });
  expect(vendor.encodeFeaturesSupported(features)).toEqual(gtk.FEATURES_SUPPORTED);
  const kinds = `hopsFlow tcpConnectBack queryStatusRequest queryStatus udpConnectBack pushProxyCancel claim indication
    oobProxyVeto pushProxyRequest pushProxyAck headPing headPong`.split(/\s+/);
  expect(parseVendor(gtk.MESSAGES_SUPPORTED)).toEqual({ kind: 'messagesSupported', kinds: new Set(kinds) });
  expect(parseVendor(gtk.TIME_SYNC)).toEqual({ kind: 'unknown' });
});

test.for([
  ['LIME', 11, 2, 'ff', { kind: 'claim', count: 255, acceptsCompression: false }],
  ['LIME', 11, 3, '05 c382534f40', { kind: 'claim', count: 5, acceptsCompression: false }],
  ['LIME', 11, 4, '05', { kind: 'unknown' }],
  ['LIME', 12, 1, '05', { kind: 'indication', count: 5, flags: 0, secure: false }],
  ['LIME', 13, 1, '', { kind: 'oobProxyVeto', upToVersion: Infinity }],
  ['LIME', 13, 1, '02', { kind: 'oobProxyVeto', upToVersion: 2 }],
  ['BEAR', 4, 1, '03', { kind: 'hopsFlow', limit: 3 }],
  ['BEAR', 7, 1, 'ca18', { kind: 'tcpConnectBack', port: 6346 }],
  ['BEAR', 12, 1, '0001', { kind: 'queryStatus', results: 256 }],
  ['GTKG', 7, 1, `ca18${'07'.repeat(16)}`, { kind: 'udpConnectBack', port: 6346, pingMuid: Buffer.alloc(16, 7) }],
  ['GTKG', 7, 2, 'ca18', { kind: 'udpConnectBack', port: 6346, pingMuid: MUID }],
] as const)('%s/%iv%i with "%s"', ([name, selector, version, body, expected]) => {
  expect(parseVendor(build(name, selector, version, hex(body)))).toEqual(expected);
});

test.for([
  message(0x31, 'LIME'),
  build('LIME', 11, 3),
  build('LIME', 12, 2, hex('05')),
  build('GTKG', 7, 1, hex('ca18')),
  build('\0\0\0\0', 0, 0, hex('ffff')),
  build('\0\0\0\0', 10, 0, hex('0100 41424344 01')),
])('short message %# is malformed', (short) => {
  expect(() => parseVendor(short)).toThrow(Malformed);
});

test('a token may have 16 bytes', () => {
  const claim = (length: number) => build('LIME', 11, 3, bytes(1), block(field(LAST, 'SO', 't'.repeat(length))));
  expect(parseVendor(claim(16))).toMatchObject({ token: bytes('t'.repeat(16)) });
  expect(() => parseVendor(claim(17))).toThrow(Malformed);
});

test('our other messages have these bytes', () => {
  expect(vendor.encodeExhaustion(MUID)).toEqual(build('GTKG', 11, 1));
  expect(vendor.encodeIndication(MUID, { count: 9, flags: 3, secure: false })).toEqual(
    build('LIME', 12, 2, hex('0903')),
  );
  expect(vendor.encodePushProxyAck(MUID, { ip: '192.0.2.1', port: 6346 })).toEqual(
    build('LIME', 22, 2, hex('c0000201 ca18')),
  );
  expect(vendor.encodeMessagesSupported(['claim']).subarray(31)).toEqual(hex('0200 4c494d450b000200 4c494d450b000300'));
});
