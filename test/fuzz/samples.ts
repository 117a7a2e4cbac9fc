// Valid messages of every kind, in the layouts that real servents use.
import { deflateSync } from 'node:zlib';
import { cobsEncode } from '../../src/wire/cobs.js';
import { block, bytes, COBS, DEFLATED, entry, field, hex, hit, LAST, message } from '../wire/support/bytes.js';
import { SERVENT_GUID, SHA1 } from '../wire/support/bytes.js';
import * as gtk from '../wire/support/gtk-gnutella-bytes.js';

const IPV4 = hex('c0000209 ca18');
const IPV6 = hex('20010db8 01010101 01010101 01010101');
const XML = bytes('{deflate}', deflateSync('<audios><audio title="é"/></audios>'), 0xc3, 0);
const URN = `urn:sha1:${SHA1}`;

export const BLOCKS = [
  block(field(LAST, 'SO')),
  block(field(0, 'VC', 'GTKG\x83'), field(COBS, 'LF', cobsEncode(hex('0000000001'))), field(LAST, 'SO', 'tok')),
  block(field(LAST | COBS | DEFLATED, 'Z', cobsEncode(deflateSync(Buffer.alloc(300, 'ab\0'))))),
  bytes(block(field(LAST, 'LONG', 'x'.repeat(70))), block(field(0, 'SO', 'a'), field(LAST, 'B'))),
];

const query = (flags: string, text: string, ...extensions: (Buffer | string)[]) =>
  message(0x80, hex(flags), Buffer.from(text), 0, ...extensions);

export const QUERIES = [
  gtk.PROXIED_QUERY,
  query('8000', 'lunar survey'),
  query('8400', 'lunar 日本語', 'urn:', '\0'),
  query('9000', '\\', URN, '\x1c', block(field(LAST, 'H', bytes(1, 'h'.repeat(20))))),
  query('8400', 'lunar', '<?xml version="1.0"?><a/>\x1c', block(field(0, '6', IPV6), field(LAST, 'SO', 'tok')), '\0'),
];

const PLAIN = entry('lunar survey.pdf', URN);
const WITH_GGEP = entry(
  'b',
  block(field(0, 'H', bytes(1, 'h'.repeat(20))), field(LAST | COBS, 'LF', hex('010101010201'))),
);

export const HITS = [
  hit([entry('a')], 'BEAR', hex('02 1c01')),
  hit(
    [entry('a')],
    'GTKG',
    hex('02 2d21'),
    block(field(0, 'PUSH', IPV4), field(0, '6', IPV6), field(LAST, 'SO', 'old')),
  ),
  hit([PLAIN, WITH_GGEP], 'RAZA', hex('04 3c21'), XML.length, 0, 1, XML),
  hit([PLAIN], 'LIME', hex('04 3d21 0100 01'), block(field(LAST, 'BH')), block(field(LAST, 'SO', 'old')), 'end', 0),
  hit([entry('a')], 'LIME', hex('02 2121'), block(field(LAST | DEFLATED, 'PUSH', deflateSync(bytes(IPV4, IPV4))))),
];

const vendor = (name: string, selector: number, version: number, body = '') =>
  message(0x31, name, selector, 0, version, 0, hex(body));

export const CLAIMS = [gtk.CLAIM, vendor('LIME', 11, 2, 'ff'), vendor('LIME', 11, 3, '01 c382534f41 07')];
export const OFFERS = [gtk.INDICATION, vendor('LIME', 12, 2, '0503'), vendor('GTKG', 11, 1)];

export const LINK_VENDOR_MESSAGES = [
  gtk.FEATURES_SUPPORTED,
  vendor('\0\0\0\0', 0, 0, '0300 42454152 07000100 47544b47 07000100 42454152 0b000100'),
  vendor('BEAR', 4, 1, '05'),
  vendor('BEAR', 7, 1, 'ca18'),
  vendor('BEAR', 12, 1, '0a00'),
  vendor('GTKG', 7, 1, `ca18${'07'.repeat(16)}`),
  vendor('GTKG', 21, 1),
  vendor('LIME', 7, 1, 'cb007107 ca18'),
  vendor('LIME', 8, 1, 'cb007107 ca18'),
  vendor('LIME', 13, 1, '02'),
  vendor('LIME', 21, 2),
  vendor('LIME', 23, 2, `10 75726e3a736861313a${'41'.repeat(32)} c384 50555348 50${'07'.repeat(16)}`),
  vendor('LIME', 24, 2, 'c38143 4101'),
];

export const PINGS = [gtk.PING, message(0x00, block(field(0, 'SCP', 5), field(LAST, 'IP')))];

export const PONGS = [
  gtk.PONG,
  message(0x01, hex('ca18 7f000000 01000000 08000000'), block(field(0, '6', IPV6), field(LAST, 'IP', IPV4))),
  message(0x01, Buffer.alloc(14, 1), block(field(0, 'IPP', IPV4), field(LAST, 'IPP6', bytes(IPV6, 1, 1)))),
];

export const PUSHES = [
  message(0x40, SERVENT_GUID, hex('01000000'), IPV4),
  message(0x40, SERVENT_GUID, hex('01000000 7f000000 ca18'), block(field(LAST, '6', IPV6))),
];

export const BYE = message(0x02, hex('c800'), 'Closing\r\nServer: x\r\n\r\n\0');

/** Each is a reset and its patches, as payloads. */
export const QRP_UPDATES = [
  ['00 08000000 07', '0101010008 fafafafa00fafafa', '0101010004 006000a0'],
  ['00 08000000 07', '0101020104 789c6358c0c0000001e4', '0102020104 00a1'],
  ['00 20000000 01', '0101010001 ff00a5ff', '0101020002 ffff0000', '0102020002 5555ffff'],
].map((payloads) => payloads.map(hex));
