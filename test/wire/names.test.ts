import { describe, expect, test } from 'vitest';
import {
  canonicalIp,
  ipFromBytes,
  parseEndpoint,
  parseHostPort,
  scopeOf,
  subscriberOf,
} from '../../src/wire/address.js';
import { fromBase32, sha1OfUrn, toBase32 } from '../../src/wire/urn.js';
import { bytes, hex, SHA1 } from './support/bytes.js';

describe('addresses', () => {
  test.for([
    ['2001:0DB8:0:0:1:0:0:1', '2001:db8::1:0:0:1'],
    ['::ffff:192.0.2.1', '192.0.2.1'],
    ['::ffff:c000:201', '192.0.2.1'],
    ['fe80::1%eth0', 'fe80::1'],
    ['010.0.0.1', undefined],
    ['127.1', undefined],
    ['0x7f.0.0.1', undefined],
    ['', undefined],
  ])('"%s" is %s', ([text, ip]) => expect(canonicalIp(text!)).toBe(ip));

  test('bytes give the same form as text', () => {
    expect(ipFromBytes(hex('00000000000000000000ffff c0000201'))).toBe('192.0.2.1');
    expect(ipFromBytes(hex('20010db8000000000001000000000001'))).toBe('2001:db8::1:0:0:1');
  });

  test.for([
    ['unusable', '0.0.0.0 0.1.2.3 127.0.0.0 224.0.0.1 240.0.0.1 255.255.255.255 :: ff02::1'],
    ['private', '10.0.0.1 127.0.0.1 100.64.0.0 100.127.255.255 169.254.1.1 172.16.0.0 172.31.0.1 192.168.0.1'],
    ['private', '::1 fe80::1 fd00::1 fec0::1'],
    ['public', '100.63.0.1 100.128.0.1 172.15.0.1 172.32.0.1 223.255.255.255 203.0.113.1 198.51.100.1 2001:db8::1'],
  ])('%s: %s', ([scope, list]) => {
    expect(list.split(' ').filter((ip) => scopeOf(ip) !== scope)).toEqual([]);
  });

  test('an IPv6 subscriber is a /64', () => {
    expect(subscriberOf('2001:db8:0:1::1')).toBe(subscriberOf('2001:db8:0:1:ffff::2'));
    expect(subscriberOf('2001:db8:0:1::1')).not.toBe(subscriberOf('2001:db8:0:2::1'));
  });

  test('a host may have a name, but an endpoint may not', () => {
    expect(parseHostPort(' example.org:65535 ')).toEqual({ host: 'example.org', port: 65_535 });
    expect(parseHostPort('2001:db8::1', 6346)).toEqual({ host: '2001:db8::1', port: 6346 });
    expect(['a', 'a:0', 'a:65536', '[a]:1', 'a b:1', ':1'].filter((text) => parseHostPort(text))).toEqual([]);
    expect(parseEndpoint('example.org:1')).toBeUndefined();
  });
});

test.for(Object.entries({ '': '', f: 'MY', fo: 'MZXQ', foo: 'MZXW6', foob: 'MZXW6YQ', foobar: 'MZXW6YTBOI' }))(
  'RFC 4648 encodes "%s" as "%s"',
  ([plain, encoded]) => {
    expect(toBase32(bytes(plain))).toBe(encoded);
    expect(fromBase32(encoded.toLowerCase())).toEqual(bytes(plain));
  },
);

test('a URN must hold exactly one SHA-1', () => {
  expect(sha1OfUrn(`URN:SHA1:${SHA1.toLowerCase()}`)).toBe(SHA1);
  expect([`urn:sha1:${SHA1}A`, `urn:sha1:${SHA1.slice(1)}1`, `urn:md5:${SHA1}`].filter(sha1OfUrn)).toEqual([]);
  expect(fromBase32('MZ1')).toBeUndefined();
});
