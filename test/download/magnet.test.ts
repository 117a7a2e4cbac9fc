import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatMagnet, parseMagnet, parsePushUrl } from '../../src/wire/magnet.js';

const sha1 = 'QLFYWY2RI5WZCTEP6MJKR5CAFGP7FQ5X';
const guid = '0123456789abcdef0123456789abcdef';
const path = `/uri-res/N2R?urn:sha1:${sha1}`;
const proxies = [
  { ip: '203.0.113.9', port: 6348 },
  { ip: '2001:db8::1', port: 6347 },
];

test('a link names direct and firewalled sources', () => {
  const sources = [{ ip: '203.0.113.7', port: 6346 }];
  expect(formatMagnet({ sha1, name: "it's a&b.ogg", size: 12, sources, push: { guid, proxies } })).toBe(
    `magnet:?xt=urn:sha1:${sha1}&dn=it%27s%20a%26b.ogg&xl=12&xs=http://203.0.113.7:6346${path}` +
      `&xs=push://${guid}:203.0.113.9:6348:%5B2001:db8::1%5D:6347${path}`,
  );
});

test('reads a bitprint, numbered keys, any letter case and unescaped values', () => {
  const link = `MAGNET:?XT.1=urn:ed2k:00&xt.2=urn:bitprint:${sha1.toLowerCase()}.${'A'.repeat(39)}&amp;dn=a+b%2B100%&xl=5`;
  expect(parseMagnet(`${link}&xs=http%3A%2F%2Fa%2Fx&as=http://b/c+d&ws=ftp://c/\r\n`)).toMatchObject({
    sha1,
    name: 'a b+100%',
    size: 5,
    exactSources: ['http://a/x'],
    webSources: ['http://b/c+d', 'ftp://c/'],
  });
  expect(parseMagnet('http://a/')).toBeUndefined();
});

test('a push URL names each proxy once', () => {
  expect(parsePushUrl(`push://${guid}:192.0.2.1:1:192.0.2.1:1/a`)?.proxies).toEqual([{ ip: '192.0.2.1', port: 1 }]);
});

test('a push URL keeps the proxies that are addresses', () => {
  expect(parsePushUrl(`push://${guid}:proxy.example:1:203.0.113.9:6348:[2001:db8::1]:6347/get/0/a`)).toEqual({
    guid,
    proxies,
    path: '/get/0/a',
  });
  expect(parsePushUrl(`push://${guid.toUpperCase()}/x`)).toEqual({ guid, proxies: [], path: '/x' });
  expect(parsePushUrl('push://abc/x')).toBeUndefined();
});

test('any name survives a link, and adds no field to it', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'binary', minLength: 1 }), fc.nat(), (name, size) => {
      const link = formatMagnet({ sha1, name, size, sources: [], push: { guid, proxies } });
      const magnet = parseMagnet(link);
      expect(link).toMatch(/^[\w%&=:/?.~-]+$/);
      expect(magnet).toMatchObject({ sha1, name, size, webSources: [] });
      expect(magnet.exactSources.map(parsePushUrl)).toEqual([{ guid, proxies, path }]);
    }),
    { seed: 7 },
  );
});
