import { describe, expect, test } from 'vitest';
import { dhtKindOf, encodeDht, formatKuid, parseDht } from '../../src/wire/dht.js';
import { encodeSource, keyOfServent, parseProxies, parseSource } from '../../src/wire/dht-values.js';
import { encodeGgep } from '../../src/wire/ggep.js';
import { Malformed } from '../../src/wire/malformed.js';
import { capturedDatagrams } from '../dht/support/capture.js';

const hex = (text: string) => Buffer.from(text, 'hex');
const captured = capturedDatagrams().map((datagram) => ({ ...datagram, ...parseDht(datagram.bytes) }));
const values = captured.flatMap(({ body }) => ('values' in body ? body.values : []));
const valueOf = (vendor: string, type: string) => values.find((v) => v.creator.vendor === vendor && v.type === type)!;

describe("gtk-gnutella's and WireShare's own bytes", () => {
  test('each of the 136 messages is read, and written back the same', () => {
    expect(captured).toHaveLength(136);
    expect(new Set(captured.map(({ bytes }) => dhtKindOf(bytes))).size).toBe(8);
    for (const message of captured) expect(encodeDht(message).toString('hex')).toBe(message.bytes.toString('hex'));
  });

  test('a pong tells the asker its address, which its ping had wrong', () => {
    const [ping, pong] = ['ping', 'pong'].map((kind) => captured.find(({ body }) => body.kind === kind)!);
    expect(ping).toMatchObject({ from: '198.51.100.6', sender: { vendor: 'WSHR', ip: '127.0.0.1', port: 6350 } });
    expect(pong).toMatchObject({ muid: ping.muid, sender: { vendor: 'GTKG', ip: pong.from, port: 6346 } });
    expect(pong.body).toEqual({ kind: 'pong', yourAddress: { ip: '198.51.100.6', port: 6350 }, estimatedSize: 22 });
  });

  test('a listed contact has the ID under which that node sends', () => {
    const idAt = new Map(captured.map(({ from, sender }) => [from, sender.id]));
    const listed = captured.flatMap(({ body }) => (body.kind === 'nodes' ? body.contacts : []));
    const real = listed.filter(({ ip }) => idAt.has(ip));
    expect(real.length).toBeGreaterThan(50);
    for (const { ip, id } of real) expect(id).toBe(idAt.get(ip));
  });

  test('a source is read, and written back the same', () => {
    const [gtk, wireShare] = [valueOf('GTKG', 'ALOC'), valueOf('WSHR', 'ALOC')];
    expect(formatKuid(gtk.key)).toBe('8c91833755cd74e9a5614925e694e7ba194c1a84');
    const common = { firewalled: false, tls: true, size: 300_000 };
    const tigerRoot = hex('c9347e8bf6826d84dfa2d0a61215795ef8cd1faef10465b7');
    expect(parseSource(gtk)).toEqual({
      ...common,
      guid: hex('4c20310221a046e150ccedb49ad27f1d'),
      port: 6346,
      tigerRoot,
    });
    expect(parseSource(wireShare)).toEqual({ ...common, guid: hex('a41060df0c592959182c05f28b11b900'), port: 6350 });
    for (const value of [gtk, wireShare]) expect(value).toMatchObject(encodeSource(parseSource(value)));
  });

  test("push proxies are published under the SHA-1 of their servent's GUID", () => {
    const value = valueOf('GTKG', 'PROX');
    const { guid, proxies } = parseProxies(value);
    expect(proxies).toEqual([{ ip: '203.0.113.31', port: 6346 }]);
    expect(keyOfServent(guid)).toBe(value.key);
  });

  test('a message that is cut short anywhere is malformed', () => {
    for (const { bytes } of new Map(captured.map((message) => [message.body.kind, message])).values())
      for (let end = 0; end < bytes.length; end++) expect(() => parseDht(bytes.subarray(0, end))).toThrow(Malformed);
  });
});

test('an extended header is skipped', () => {
  const { bytes, body } = captured.find((message) => message.body.kind === 'nodes')!;
  const extended = Buffer.concat([bytes.subarray(0, 59), hex('0003561200'), bytes.subarray(61)]);
  expect(parseDht(extended).body).toEqual(body);
});

test('a source of over 4 GiB keeps its size', () => {
  const value = valueOf('GTKG', 'ALOC');
  const source = { ...parseSource(value), size: 2 ** 40 + 5, firewalled: true };
  expect(parseSource({ ...value, ...encodeSource(source) })).toEqual(source);
});

test('the creator of a NOPE value is the push proxy', () => {
  const guid = Buffer.alloc(16, 7);
  const value = { ...valueOf('GTKG', 'PROX'), type: 'NOPE', data: encodeGgep({ guid, port: hex('1b58') }) };
  expect(parseProxies(value)).toEqual({ guid, proxies: [{ ip: '203.0.113.31', port: 7000 }] });
});
