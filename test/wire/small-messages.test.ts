import { expect, test } from 'vitest';
import { encodeBye, parseBye } from '../../src/wire/bye.js';
import { Malformed } from '../../src/wire/malformed.js';
import { muidOf } from '../../src/wire/message.js';
import { encodePing, encodePong, parsePing, parsePong } from '../../src/wire/ping-pong.js';
import { encodePush, parsePush } from '../../src/wire/push.js';
import {
  block,
  bytes,
  DEFLATED,
  deflatedFill,
  field,
  hex,
  LAST,
  message,
  MUID,
  SERVENT_GUID,
} from './support/bytes.js';
import * as gtk from './support/gtk-gnutella-bytes.js';

const pong = (...rest: Buffer[]) => message(0x01, hex('ca18 c0000201 00000000 07000000'), ...rest);

test("gtk-gnutella's ping and pong are read, and written to the byte", () => {
  const host = { ip: '203.0.113.2', port: 6346 };
  expect(parsePing(gtk.PING)).toEqual({
    wantsHosts: [4],
    wantsOwnAddress: false,
    wantsQueryKey: false,
    wantsGuessHosts: false,
  });
  expect(parsePong(gtk.PONG)).toEqual({ host, ultrapeer: true, hostCache: false, takesGuess: false, hosts: [] });
  expect(encodePing({ muid: muidOf(gtk.PING), ttl: 4 }, { SCP: hex('03') })).toEqual(gtk.PING);
  const ggep = { VC: bytes('GTKG', 0x83), UP: hex('02ff31'), DU: hex('02'), TLS: true };
  const ours = encodePong({ muid: muidOf(gtk.PONG) }, { host, ultrapeer: true, files: 6, kibibytes: 293, ggep });
  expect(ours).toEqual(gtk.PONG);
});

test('a ping names the families that it wants', () => {
  const wanted = (bits: string) => parsePing(message(0, block(field(LAST, 'SCP', hex(bits))))).wantsHosts;
  expect([parsePing(message(0)).wantsHosts, ...['', '05', '0d'].map(wanted)]).toEqual([[], [4], [4, 6], [6]]);
});

test("a host cache's pong lists hosts, and our own address", () => {
  const ipv6 = hex('20010db8000000000000000000000001 0200');
  const fields = [field(0, 'UDPHC'), field(0, 'IPP', hex('c0000202 0100 ff')), field(0, 'IPP6', ipv6)];
  expect(parsePong(pong(block(...fields, field(LAST, 'IP', ipv6))))).toMatchObject({
    ultrapeer: false,
    hostCache: true,
    hosts: [
      { ip: '192.0.2.2', port: 1 },
      { ip: '2001:db8::1', port: 2 },
    ],
    yourAddress: { ip: '2001:db8::1', port: 2 },
  });
});

test('a list in a pong gives 64 hosts at most', () => {
  const listed = (count: number) => parsePong(pong(block(field(LAST | DEFLATED, 'IPP6', deflatedFill(18 * count)))));
  expect([63, 64, 1800].map((count) => listed(count).hosts.length)).toEqual([63, 64, 64]);
});

test.for([
  ['192.0.2.1', hex('c0000201 ca18')],
  ['2001:db8::1', hex('7f000000 ca18 c3813650 20010db8000000000000000000000001')],
] as const)('a push to %s', ([ip, tail]) => {
  const push = { serventGuid: SERVENT_GUID, fileIndex: 258, downloader: { ip, port: 6346 } };
  const written = message(0x40, SERVENT_GUID, hex('02010000'), tail);
  expect(encodePush({ muid: MUID }, push)).toEqual(written);
  expect(parsePush(written)).toEqual(push);
});

test('a bye gives the first line of its reason, up to 200 bytes', () => {
  expect(encodeBye(MUID, { code: 502, reason: 'Full' })).toEqual(message(2, hex('f601'), 'Full\0'));
  expect(parseBye(message(2, hex('c800'), 'Bye\r\nServer: x\r\n\r\n\0'))).toEqual({ code: 200, reason: 'Bye' });
  expect(parseBye(message(2, hex('c800'), 'x'.repeat(999))).reason).toHaveLength(200);
});

test.for([
  [parseBye, 2],
  [parsePong, 14],
  [parsePush, 26],
] as const)('%o needs %i bytes', ([parse, length]) => {
  expect(parse(message(0, Buffer.alloc(length)))).toBeDefined();
  expect(() => parse(message(0, Buffer.alloc(length - 1)))).toThrow(Malformed);
});
