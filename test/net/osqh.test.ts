import { describe, expect, test } from 'vitest';
import { decodeDatagram } from '../../src/wire/datagram.js';
import { parseEntries, parseTrailer } from '../../src/wire/hit.js';
import { hopsOf, kindOf, muidOf, payloadOf, ttlOf } from '../../src/wire/message.js';
import { encodePing, parsePong } from '../../src/wire/ping-pong.js';
import { encodeClaim } from '../../src/wire/vendor.js';
import { counted, linkTo, openUdp, startNode } from '../support/node.js';
import { requireProgram } from '../support/programs.js';
import { newMuid } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { forward, hitFor, oobQuery } from './support.js';

const TOKEN = Buffer.from('f288ff62', 'hex');
const HAS_IPV6 = 'grep -q " lo$" /proc/net/if_inet6';

describe('a whole exchange over sockets', () => {
  test.for([
    ['127.0.0.1', '127.0.0.1', '127.0.0.5'],
    ['::', '::1', '::1'],
    ['::', '127.0.0.1', '127.0.0.5'],
  ])('on --host %s, reached at %s by a querier at %s', async ([host, ip, querierIp], context) => {
    if (host === '::') requireProgram(context, 'IPv6 on loopback', HAS_IPV6);
    const node = await startNode({ host, osqhDelay: 0 });
    const address = { ip: ip!, port: node.address.port };
    const [upstream, responder] = [await linkTo({ address }, { deflate: true }), await linkTo({ address })];
    const querier = await openUdp(querierIp);

    const query = await forward(oobQuery(querier.address), upstream, responder);
    const name = 'blue moon '.repeat(30);
    responder.send(hitFor(query, { entries: [1, 2].map((index) => ({ index, size: 9, name, sha1: undefined })) }));
    expect(payloadOf(await querier.take('indication'))).toEqual(Buffer.from('LIME\x0c\x00\x03\x00\x02\x03'));

    querier.send(encodeClaim(muidOf(query), { count: 255, token: TOKEN, acceptsCompression: true }), address);
    const datagram = await querier.take('queryHit');
    const hit = decodeDatagram(datagram);
    expect(datagram.length).toBeLessThan(hit.length);
    expect([muidOf(hit), ttlOf(hit), hopsOf(hit)]).toEqual([muidOf(query), 1, 2]);
    expect(parseEntries(hit).map((entry) => entry.name)).toEqual([name, name]);
    expect(parseTrailer(hit)!.ggep!.get('SO')).toEqual(TOKEN);
    await querier.take('exhaustion');

    await upstream.sync();
    expect(upstream.all('queryHit')).toEqual([]);
    expect(node.stats.hits.outcomes.deliveredByUdp.messages).toBe(1);
    expect(counted(node.stats.drops)).toEqual({});
  });
});

test('--host :: says IP/6.0, and sees each family as it is', async (context) => {
  requireProgram(context, 'IPv6 on loopback', HAS_IPV6);
  const { port } = (await startNode({ host: '::' })).address;
  for (const [ip, shown] of [
    ['::1', '[::1]'],
    ['127.0.0.1', '127.0.0.1'],
  ] as const) {
    const { headers } = await linkTo({ address: { ip, port } });
    expect(headers).toMatchObject({ 'remote-ip': ip, 'listen-ip': `${shown}:${port}` });
    expect(headers['x-features']).toContain('IP/6.0');

    const udp = await openUdp(ip);
    udp.send(encodePing({ muid: newMuid() }, { IP: true }), { ip, port });
    expect(parsePong(await udp.take('pong'))).toMatchObject({ host: { ip, port }, yourAddress: udp.address });
  }
});

test('a node without IPv6 keeps the hits for an IPv6 querier on TCP', async () => {
  const node = await startNode();
  const [upstream, responder] = [await linkTo(node), await linkTo(node)];
  const query = await forward(oobQuery({ ip: '::1', port: 6346 }), upstream, responder);
  await forward(hitFor(query), responder, upstream);
  expect(counted(node.stats.hits.tcpReasons)).toEqual({ badAddress: 1 });
});

test.for([0, 1024])('stopping sends the buffered hits by TCP and then Bye, with --bandwidth %i', async (bandwidth) => {
  const node = await startNode({ osqhDelay: 60_000 });
  const [upstream, responder] = [await linkTo(node, { deflate: true }), await linkTo(node)];
  const queries = Array.from({ length: 8 }, () => oobQuery({ ip: '127.0.0.5', port: 6346 }));
  await Promise.all(queries.map((query) => forward(query, upstream, responder)));
  // Three times what a send queue holds.
  responder.send(
    ...Array.from({ length: 1000 }, (_, index) => hitFor(queries[index % 8]!, { xml: Buffer.alloc(1500, 'x') })),
  );
  await until(() => node.stats.hits.buffered.messages === 1000);

  upstream.received.length = 0;
  node.settings.bandwidth = bandwidth;
  await node.stop();
  await until(() => upstream.all('bye')[0]);
  expect(upstream.all('queryHit')).toHaveLength(1000);
  expect(kindOf(upstream.received.at(-1)!)).toBe('bye');
  expect(await upstream.bye()).toEqual({ code: 200, reason: 'Shutting down' });
  expect(counted(node.stats.hits.tcpReasons)).toEqual({ flushed: 1000 });
});
