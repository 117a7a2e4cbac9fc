import { describe, expect, it } from 'vitest';
import { RESET } from '../../bench/replay/frames.js';
import { generateCapture } from '../../bench/replay/generator.js';
import { PROFILE } from '../../bench/replay/traffic.js';
import { total } from '../../src/base/tally.js';
import { renderReport } from '../../src/capture/replay/render.js';
import { defaultSettings } from '../../src/settings/declarations.js';
import { encodeQuery, QueryFlag } from '../../src/wire/query.js';
import { encodeMessagesSupported } from '../../src/wire/vendor.js';
import { hit, host, link, muid, NODE, nonZero, oneSearch, pcapOf, query, replay, smallNode } from './support.js';

describe('the balance', () => {
  it('takes a diverted hit off TCP, and charges its datagrams and its wait', async () => {
    const { asker, answerer, start } = smallNode();
    const [diverted, plain] = [hit(1), hit(2)];
    const queries = Buffer.concat([query(1), query(2, { oob: false })]);
    const hits = Buffer.concat([diverted, plain]);
    const script = [...start, ...asker.caller.data(queries), ...answerer.caller.data(hits), ...asker.callee.data(hits)];
    const report = await replay(pcapOf(script), { claimer: 'limewire-oob-v2' });

    const captured = queries.length + 2 * hits.length;
    expect(report.tcpBytes).toEqual({
      withoutOsqh: captured,
      withOsqh: captured - diverted.length,
      saved: diverted.length,
      savedByDropping: 0,
    });
    expect(report.relayedHitBytes).toEqual({ captured: hits.length, withoutOsqh: hits.length, withOsqh: plain.length });
    // An indication, the hit with a 13-byte GGEP block, and an exhaustion for the claim and for its repeat.
    expect(report.udp.sent).toEqual({ datagrams: 4, bytes: 33 + diverted.length + 13 + 2 * 31 + 4 * 28 });
    expect(report.udp.received).toEqual({ datagrams: 2, bytes: 2 * (32 + 13 + 28) });
    expect(report.udpWireBytes).toBe(report.udp.sent.bytes + report.udp.received.bytes);
    expect(renderReport(report)).toMatch(/^UDP bytes, both ways +0 B +449 B$.*449 B on UDP to keep 83 B.*5.4 links/ms);
    expect(report.addedDelayMs).toEqual({ median: 105, p95: 105, max: 105 });
    expect(report.queries).toEqual({ distinct: 2, oob: 1 });
  });

  it('saves nothing more once gtk-gnutella has had enough results to stop claiming', async () => {
    const { asker, answerer, start } = smallNode();
    const flags = QueryFlag.oob | QueryFlag.semiReliableUdp;
    const search = encodeQuery({ muid: muid(1), ttl: 3, hops: 1 }, { text: 'blue moon', flags, ggep: { SO: true } });
    const hits = Array.from({ length: 8 }, () => [2000, ...answerer.caller.data(hit(1, { entries: 10 }))]);
    const report = await replay(pcapOf([...start, ...asker.caller.data(search), ...hits.flat()]));
    expect(nonZero(report.hits.outcomes, 'messages')).toEqual({ deliveredByUdp: 5, relayedByTcp: 3 });
  });

  it('saves nothing on the queries of a LimeWire with its default settings, and says why', async () => {
    const report = await replay(pcapOf(oneSearch()), { claimer: 'limewire' });
    expect([report.tcpBytes.saved, report.udp.sent.datagrams]).toEqual([0, 0]);
    expect(report.hits.tcpReasons.oobV3Only).toBe(report.hits.received.messages);
    expect(report.hits.received.messages).toBeGreaterThan(0);
  });

  it.each([{ claimer: 'silent' as const }, { loss: 1 }])(
    'owns up to a saving that is only loss: %o',
    async (options) => {
      const report = await replay(pcapOf(oneSearch()), options);
      expect(nonZero(report.hits.outcomes, 'messages')).toEqual({ unclaimed: 1 });
      expect(report.tcpBytes.savedByDropping).toBe(report.tcpBytes.saved);
      expect(renderReport(report)).toContain('dropped, not delivered');
    },
  );

  it('counts no saving for a hit whose way back had closed', async () => {
    const { asker, answerer, start } = smallNode();
    const script = [
      ...start,
      ...asker.caller.data(query(1)),
      asker.caller.segment(RESET),
      ...answerer.caller.data(hit(1)),
    ];
    const report = await replay(pcapOf(script));
    expect([report.hits.atQuerier.accepted, report.tcpBytes.saved]).toEqual([1, 0]);
  });

  it('sets apart the hits of proxied searches from those whose query it never saw', async () => {
    const { answerer, start } = smallNode();
    const script = [
      ...start,
      ...answerer.callee.data(query(1)),
      ...answerer.caller.data(Buffer.concat([hit(1), hit(2)])),
    ];
    expect(nonZero((await replay(pcapOf(script))).hits.outcomes, 'messages')).toEqual({ notReplayed: 1, noRoute: 1 });
  });

  it('forgets a query over fifty years of silence, without ticking through them', async () => {
    const script = oneSearch().map((item) => (typeof item === 'number' ? 50 * 365 * 86_400_000 : item));
    expect(nonZero((await replay(pcapOf(script))).hits.outcomes, 'messages')).toEqual({ noRoute: 1 });
  });

  it("keeps links and UDP working through minutes in which nobody answers the core's own probes", async () => {
    const { asker, answerer, start } = smallNode({
      request: { 'Vendor-Message': '0.2', 'Listen-IP': '192.0.2.1:6346' },
    });
    const offer = encodeMessagesSupported(['udpConnectBack']);
    const script = [
      ...start,
      ...asker.caller.data(Buffer.concat([offer, query(1), query(2, { oob: false })])),
      ...answerer.caller.data(offer),
      300_000,
      ...answerer.caller.data(Buffer.concat([hit(1), hit(2)])),
    ];
    expect(nonZero((await replay(pcapOf(script))).hits.outcomes, 'messages')).toEqual({
      deliveredByUdp: 1,
      relayedByTcp: 1,
    });
  });
});

describe('the captured node', () => {
  const nodeOf = async (links: ReturnType<typeof link>[], node = [] as { ip: string; port?: number }[]) => {
    const report = await replay(pcapOf(links.flatMap(({ packets }) => packets)), { node });
    return { ...report.node, others: report.links.ofOtherHosts, text: renderReport(report) };
  };
  const loopback = (port: number) => ({ ip: '127.0.0.1', port });

  it('is the host in the most handshakes, whoever called', async () => {
    const links = [link(host(1)), link({ ip: NODE.ip, port: 50_000 }, { to: host(2) }), link(host(3), { to: host(4) })];
    expect(await nodeOf(links)).toMatchObject({
      addresses: [NODE.ip],
      found: 'handshakes',
      ultrapeerLinks: 2,
      others: 1,
    });
    expect(await nodeOf(links, [{ ip: host(4).ip }])).toMatchObject({ found: 'given', ultrapeerLinks: 1, others: 2 });
    await expect(nodeOf(links, [{ ip: '192.0.2.9' }])).rejects.toThrow(
      `has 192.0.2.9 at one end; the captured node looks like ${NODE.ip}`,
    );
  });

  it('is told apart by its port on loopback', async () => {
    const links = [
      link(loopback(50_001), { to: loopback(7001), request: { 'X-Ultrapeer': 'False' } }),
      link(loopback(50_002), { to: loopback(7002), request: { 'Listen-IP': '127.0.0.1:7001' } }),
    ];
    const expected = { addresses: ['127.0.0.1:7001'], ultrapeerLinks: 1, leafLinks: 1 };
    expect(await nodeOf(links)).toMatchObject(expected);
    expect(await nodeOf(links, [{ ip: '127.0.0.1' }])).toMatchObject(expected);
    expect(await nodeOf(links, [loopback(7002)])).toMatchObject({ ultrapeerLinks: 1, leafLinks: 0, others: 1 });
  });

  it('is found in both address families', async () => {
    const reply = { 'User-Agent': 'node' };
    const ipv6 = link({ ip: '2001:db8::1', port: 1 }, { to: { ...NODE, ip: '2001:db8::2' }, reply });
    expect((await nodeOf([link(host(1), { reply }), link(host(2), { reply }), ipv6])).addresses).toEqual([
      NODE.ip,
      '2001:db8::2',
    ]);
  });

  it('is called a guess when one link is all there is', async () => {
    expect(await nodeOf([link(host(1))])).toMatchObject({
      addresses: [NODE.ip],
      text: expect.stringContaining('Name it with --node'),
    });
  });

  it('is said to be a leaf when it is one, and its name stays text', async () => {
    const reply = { 'X-Ultrapeer': 'False', 'User-Agent': 'a\u202eb' };
    const { text } = await nodeOf([link(host(1), { reply }), link(host(2), { reply })]);
    expect(text).toContain('The captured node is a leaf');
    expect(text).toContain('a\\u202eb');
  });
});

describe('the generated capture', () => {
  const { chunks, traffic } = generateCapture({ seed: 7, minBytes: 1_500_000 });
  const capture = [...chunks];

  it('has the profile that it claims, and is read to the last message', async () => {
    const report = await replay(capture);
    expect(report.tcpMessages).toMatchObject(traffic.messages);
    expect(report.node).toMatchObject({ ultrapeerLinks: 40, leafLinks: 200 });
    for (const [kind, share] of Object.entries(PROFILE.shares)) {
      expect(report.tcpMessageBytes[kind as 'pong'] / total(report.tcpMessageBytes)).toBeCloseTo(share, 2);
    }
    expect(nonZero(report.skipped, 'packets')).toEqual({});
  });

  it('gives the baseline that a core with OSQH off gives, and outcomes that add up, under loss', async () => {
    const on = await replay(capture, { loss: 0.3, claimer: 'limewire-oob-v2' });
    const off = await replay(capture, { settings: { ...defaultSettings(), osqh: false } });
    expect(on.relayedHitBytes.withoutOsqh).toBe(off.relayedHitBytes.withOsqh);
    expect([off.tcpBytes.saved, off.udp.sent.bytes]).toEqual([0, 0]);
    expect(total(nonZero(on.hits.outcomes, 'bytes'))).toBe(on.hits.received.bytes);
    expect(total(on.hits.atQuerier)).toBe(on.hits.outcomes.deliveredByUdp.messages);
    expect(on.hits.atQuerier.lost / total(on.hits.atQuerier)).toBeCloseTo(0.3, 0.7);
  });
});
