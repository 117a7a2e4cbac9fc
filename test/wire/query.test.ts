import { expect, test } from 'vitest';
import { Malformed, TooLarge } from '../../src/wire/malformed.js';
import { encodeQuery, markOobMuid, oobEndpoint, parseQuery, withQueryGgep } from '../../src/wire/query.js';
import { block, bytes, COBS, field, hex, LAST, message, SHA1 } from './support/bytes.js';
import { PROXIED_QUERY } from './support/gtk-gnutella-bytes.js';

const query = (...extensions: (Buffer | string)[]) => message(0x80, hex('8000'), 'a\0', ...extensions);
const SO = block(field(LAST, 'SO'));

test("gtk-gnutella's secure OOB query is read, and written to the byte", () => {
  const parsed = parseQuery(PROXIED_QUERY);
  const querier = { ip: '203.0.113.2', port: 6346 };
  expect([parsed.text, parsed.flags, parsed.ggep?.ids]).toEqual(['lunar survey', 0x8500, ['SO']]);
  expect(oobEndpoint(PROXIED_QUERY, parsed)).toEqual(querier);
  const header = { muid: markOobMuid(hex('ffffffff 483a3efd12710e0f02 ffff 2c'), querier), ttl: 4, hops: 1 };
  expect(encodeQuery(header, { text: 'lunar survey', flags: 0x0500, ggep: { SO: true } })).toEqual(PROXIED_QUERY);
});

test('a minimum speed holds no flags', () => {
  expect(parseQuery(message(0x80, hex('0400'), 'a\0')).flags).toBe(0);
});

test('GGEP 6 gives the address only when the MUID holds 127.0.0.0', () => {
  const ipv6 = query(block(field(LAST | COBS, '6', hex('05 20010db8 01010101010101010101 02 01'))));
  expect(oobEndpoint(ipv6, parseQuery(ipv6)).ip).toBe('0.17.34.51');
  hex('7f000000').copy(ipv6);
  expect(oobEndpoint(ipv6, parseQuery(ipv6))).toEqual({ ip: '2001:db8::1', port: 0xeedd });
});

test('URNs, XML and GGEP come in any order', () => {
  const [urn, xml] = [`urn:sha1:${SHA1}`, '<?xml version="1.0"?><a/>'];
  for (const extensions of [
    bytes(urn, 0x1c, xml, 0x1c, SO, 0),
    bytes(SO, urn, 0x1c, xml),
    bytes(xml, 0, SO, 0x1c, urn),
  ]) {
    const { sha1s, hasXml, ggep } = parseQuery(query(extensions));
    expect([sha1s, hasXml, ggep?.ids]).toEqual([[SHA1], true, ['SO']]);
  }
});

test.for(['', '80', '8000', '8000 61'])('the payload "%s" has no end of text', (payload) => {
  expect(() => parseQuery(message(0x80, hex(payload)))).toThrow(Malformed);
});

test.for([
  ['nothing', bytes(), SO],
  ['a closing NUL', bytes(0), bytes(SO, 0)],
  ['a URN', bytes('urn:', 0), bytes('urn:', 0x1c, SO, 0)],
  ['a broken block', bytes(0xc3), bytes(SO, 0x1c, 0xc3)],
  ['a block', bytes(block(field(LAST, 'M', 4)), 0), bytes(block(field(0, 'M', 4), field(LAST, 'SO')), 0)],
] as const)('a GGEP field is added to %s', ([, before, after]) => {
  expect(withQueryGgep(query(before), parseQuery(query(before)), { SO: true })).toEqual(query(after));
});

test('a field is not added to a block that is full', () => {
  const addTo = (count: number) => {
    const full = query(block(...Array(count - 1).fill(field(0, 'A')), field(LAST, 'B')));
    return parseQuery(withQueryGgep(full, parseQuery(full), { SO: true })).ggep?.has('SO');
  };
  expect(addTo(63)).toBe(true);
  expect(() => addTo(64)).toThrow(TooLarge);
});

test('a field is removed from every block of a query, and the rest is kept', () => {
  const [key, other] = [field(LAST, 'QK', 1, 2), block(field(LAST, 'M', 4))];
  const twice = query(
    block(key),
    'urn:',
    bytes(0),
    block(field(0, 'QK', 3), field(LAST, 'M', 4)),
    'x',
    bytes(0x1c),
    block(key),
  );
  expect(withQueryGgep(twice, parseQuery(twice), { QK: false })).toEqual(
    query('urn:', bytes(0), other, 'x', bytes(0x1c)),
  );
});
