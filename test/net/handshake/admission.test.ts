import { describe, expect, test } from 'vitest';
import { ForwarderWatch } from '../../../src/net/forwarder-watch.js';
import { Descriptors } from '../../../src/net/sockets/descriptors.js';
import { Admission } from '../../../src/net/handshake/admission.js';
import { formatEndpoint } from '../../../src/wire/address.js';
import { counted, linkTo, listen, openTo, startNode } from '../../support/node.js';
import { CONNECT, headerBlock, OK } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';

const GUID = '0123456789abcdef0123456789abcdef';

describe('slots', () => {
  test('are 50 for ultrapeers and 300 for leaves, and free again when a link ends', async () => {
    const node = await startNode();
    const many = (length: number, role: 'leaf' | 'ultrapeer') =>
      Promise.all(Array.from({ length }, () => linkTo(node, { role })));
    const [leaves] = await Promise.all([many(300, 'leaf'), many(50, 'ultrapeer')]);
    await expect(linkTo(node)).rejects.toThrow('503 No free ultrapeer slot');
    await expect(linkTo(node, { role: 'leaf' })).rejects.toThrow('503 No free leaf slot');
    expect(counted(node.stats.refusals)).toEqual({ noSlot: 2 });

    leaves[0]!.close();
    await until(() => node.core.leaves.size === 299);
    await linkTo(node, { role: 'leaf' });
  });

  test('go to one of two handshakes that race for the last, and the other is told why not', async () => {
    const node = await startNode({ maxLeaves: 1 });
    const slow = await openTo(node);
    slow.socket.write(headerBlock(CONNECT, { 'Accept-Encoding': 'deflate' }));
    await slow.readBlock();
    await linkTo(node, { role: 'leaf' });
    slow.socket.write(headerBlock(OK));
    expect(await slow.startMessages().bye()).toEqual({ code: 503, reason: 'No free leaf slot' });
    await slow.untilClosed();
    expect(node.core.leaves.size).toBe(1);
    expect(counted(node.stats.refusals)).toEqual({ noSlot: 1 });
  });

  test('are checked when dialling too', async () => {
    const [node, host] = [await startNode({ maxUltrapeers: 0 }), await listen()];
    const linked = expect(node.connect(host.host)).rejects.toThrow('No free ultrapeer slot');
    await expect((await host.next()).answer()).rejects.toThrow('503 No free ultrapeer slot');
    await linked;
  });

  test.for([
    ['public IPv4 address', '203.0.113.5', '203.0.113.5', '203.0.113.6'],
    ['IPv6 /64', '2001:db8::1', '2001:db8::2', '2001:db8:0:1::1'],
  ])('are limited to 16 for one %s', async ([, held, same, other]) => {
    // These links are stand-ins with no socket, since loopback has no public address.
    const { core } = await startNode();
    const admission = new Admission(core, undefined, new Descriptors(core), new ForwarderWatch(core));
    const leafAt = (ip: string) => ({ role: 'leaf' as const, remote: { ip, port: 1 } });
    for (let links = 0; links < 16; links++) {
      expect(admission.objection(leafAt(same!))).toBeUndefined();
      core.addPeer({ send: () => true, close: () => undefined }, leafAt(held!));
    }
    expect(admission.objection(leafAt(same!))?.reason).toBe('tooManyFromAddress');
    expect(admission.objection(leafAt(other!))).toBeUndefined();
  });
});

describe('the GUID header', () => {
  test('keeps out a second link with one servent, unless it is all zeros', async () => {
    const node = await startNode();
    await linkTo(node, { headers: { GUID } });
    await expect(linkTo(node, { headers: { GUID: GUID.toUpperCase() } })).rejects.toThrow('409 Already connected');
    for (let links = 0; links < 2; links++) await linkTo(node, { headers: { GUID: '0'.repeat(32) } });
    expect(counted(node.stats.refusals)).toEqual({ duplicate: 1 });
  });

  test('keeps the node from linking with itself', async () => {
    const node = await startNode();
    await expect(node.connect({ host: '127.0.0.1', port: node.address.port })).rejects.toThrow(
      '409 Connected to myself',
    );
    expect(node.core.peers).toEqual([]);
  });

  test('leaves one link between two nodes that are told to dial each other', async () => {
    const [first, second] = [await startNode(), await startNode()];
    await first.connect({ host: '127.0.0.1', port: second.address.port });
    await expect(second.connect({ host: '127.0.0.1', port: first.address.port })).rejects.toThrow('Already connected');
    expect([first.core.peers.length, second.core.peers.length]).toEqual([1, 1]);
  });
});

describe('X-Try-Ultrapeers', () => {
  test('is learned from a caller, and passed on in an acceptance and in a refusal', async () => {
    const node = await startNode({ maxUltrapeers: 1 });
    const named = '127.0.0.20:6346 2024-05-01T10:00Z, name.invalid:1,0.0.0.0:1, 127.0.0.21:0';
    await linkTo(node, { headers: { 'X-Try-Ultrapeers': named, 'Listen-IP': '127.0.0.99:7000' } });
    // Only the port of Listen-IP is believed.
    const expected = ['127.0.0.1:7000', '127.0.0.20:6346'];
    const refused = await openTo(node);
    await expect(refused.offer()).rejects.toThrow('503');
    for (const { headers } of [refused, await linkTo(node, { role: 'leaf' })]) {
      expect(headers['x-try-ultrapeers']!.split(',').sort()).toEqual(expected);
    }
  });

  test('is learned from a host that refuses us, and sent when dialling', async () => {
    const [node, host] = [await startNode(), await listen()];
    const refused = node.connect(host.host);
    (await host.next()).socket.write(headerBlock('GNUTELLA/0.6 503 Full', { 'X-Try-Ultrapeers': '127.0.0.20:6346' }));
    await expect(refused).rejects.toThrow('503');
    expect(node.hosts.map(formatEndpoint)).toEqual(['127.0.0.20:6346']);

    const linked = node.connect(host.host);
    expect((await (await host.next()).answer())['x-try-ultrapeers']).toBe('127.0.0.20:6346');
    await linked;
  });
});

test('a crawler gets the neighbours even from a full node, and no link', async () => {
  const node = await startNode({ maxUltrapeers: 1, maxLeaves: 1 });
  await linkTo(node, { localAddress: '127.0.0.2', headers: { 'Listen-IP': '127.0.0.2:2000' } });
  await linkTo(node, { localAddress: '127.0.0.3', role: 'leaf', headers: { Node: '127.0.0.3:3000' } });
  const crawler = await openTo(node);
  crawler.socket.end(headerBlock(CONNECT, { Crawler: '0.1' }));
  expect(await crawler.readBlock()).toMatchObject({ peers: '127.0.0.2:2000', leaves: '127.0.0.3:3000' });
  expect(crawler.firstLine).toBe(OK);
  await crawler.untilClosed();
  expect(node.core.peers).toHaveLength(2);
  expect(counted(node.stats.refusals)).toEqual({});
});

test('a ban closes the links in its range with a Bye, until it is lifted', async () => {
  const node = await startNode();
  const [banned, spared] = [await linkTo(node, { localAddress: '127.0.5.1' }), await linkTo(node)];
  expect(node.ban('127.0.5.0/24')).toBe(1);
  expect((await banned.bye()).code).toBe(412);
  await spared.sync();
  await expect(linkTo(node, { localAddress: '127.0.5.2' })).rejects.toThrow();
  expect(node.unban('127.0.5.0/24')).toBe(true);
  await linkTo(node, { localAddress: '127.0.5.2' });
});
