// A hit that cannot go by UDP is routed as usual, and never dropped for that reason.
import { describe, expect, it } from 'vitest';
import { prefixRange } from '../../src/routing/hosts/address-ranges.js';
import { EMPTY, hex, hit, nameOf, payloadOf } from '../support/core-messages.js';
import { QUERIER, QUERIER6, Search } from '../support/core-search.js';

function expectOnTcp(search, reason, options) {
  const sent = hit(search.muid, options);
  search.downstream.send(sent);
  expect(search.upstream.take('hit').map(payloadOf)).toEqual([payloadOf(sent)]);
  expect(search.tcpReasons).toEqual({ [reason]: 1 });
  search.advance(1000);
  expect(search.datagrams).toEqual([]);
}

const at = (ip, port = 7777) => ({ querier: { ip, port }, families: [4, 6] });

describe('the query', () => {
  it.each([0x0400, 0x8004, 0x0084])('has flags %i, without both 0x8000 and 0x0400 in big-endian order', (flags) => {
    expectOnTcp(new Search({ flags }), 'notOob');
  });

  it("is from one of the node's own leaves", () => {
    expectOnTcp(new Search({ via: { role: 'leaf', ip: QUERIER.ip } }), 'ownLeaf');
  });
});

describe('the hit', () => {
  it.each([
    ['has GGEP SB', 'signed', { fields: { SB: EMPTY } }],
    ['has GGEP SIG', 'signed', { fields: { SIG: hex('01') } }],
    ['has no trailer', 'noTrailer', { trailer: EMPTY }],
    ['has one flag byte', 'noTrailer', { trailer: hex('4c494d45 01 00') }],
    ['claims more XML than it has', 'noTrailer', { trailer: hex('4c494d45 04 0000 ff00') }],
    ['has a magic byte that starts no block', 'noTrailer', { padding: hex('c3 00') }],
  ])('%s', (_, reason, options) => expectOnTcp(new Search({ secure: true }), reason, options));
});

describe('the OOB address', () => {
  it('has port 0', () => expectOnTcp(new Search(at(QUERIER.ip, 0)), 'badAddress'));

  it.each(['224.0.0.1', '255.255.255.255', '0.0.0.0', 'ff02::1', '::'])('is %s, even with --lan', (ip) => {
    expectOnTcp(new Search({ ...at(ip), lan: true }), 'badAddress');
  });

  it('is 127.0.0.0 with no GGEP 6', () => expectOnTcp(new Search({ ...at('127.0.0.0'), lan: true }), 'badAddress'));

  it('is of a family that the node has no socket for', () => {
    expectOnTcp(new Search({ querier: QUERIER6, families: [4] }), 'badAddress');
    expectOnTcp(new Search({ querier: QUERIER, families: [6] }), 'badAddress');
  });

  const PRIVATE = ['10.1.2.3', '172.31.0.1', '192.168.0.1', '169.254.1.1', '127.0.0.1', '::1', 'fd00::1', 'fe80::1'];

  it.each([...PRIVATE, '::ffff:10.1.2.3'])('is %s while the link is public', (ip) => {
    expectOnTcp(new Search(at(ip)), 'privateAddress');
  });

  it.each(PRIVATE)('may be %s with --lan, or on a private link', (ip) => {
    expect(new Search({ ...at(ip), lan: true }).offer(1)).toHaveLength(1);
    expect(new Search({ ...at(ip), via: { ip: '192.168.0.9' } }).offer(1)).toHaveLength(1);
  });

  it.each(['203.0.113.9', '198.51.100.9', '2001:db8::9'])('may be %s, of a documentation range', (ip) => {
    expect(new Search(at(ip)).offer(1)).toHaveLength(1);
  });

  it('is on the blocklist', () => {
    const search = new Search();
    search.core.policy.ban('lab', prefixRange('203.0.113.64', 26));
    expectOnTcp(search, 'blockedAddress');
  });

  it('is blocked while its hits wait', () => {
    const search = new Search();
    search.answer(1);
    search.core.policy.ban('lab', prefixRange(QUERIER.ip, 32));
    search.advance(500);
    expect(search.datagrams).toEqual([]);
    expect(search.upstream.take('hit')).toHaveLength(1);
  });
});

describe('the node', () => {
  it('knows that its UDP does not work', () => {
    const search = new Search();
    search.core.reachability.udp = 'blocked';
    expectOnTcp(search, 'udpDown');
  });

  it.each([
    [0, { relayedByTcp: 3 }],
    [2, { deliveredByUdp: 1, relayedByTcp: 2 }],
  ])('fails to send after %i datagrams', (working, outcomes) => {
    const search = new Search();
    search.transmit = (_bytes, _to, done) => search.clock.after(1, () => done(working-- > 0));
    search.offer(1, 1, 1);
    search.advance(5);
    search.claim(255);
    expect(search.outcomes).toEqual(outcomes);
    expect(search.tcpReasons).toEqual({ udpFailed: outcomes.relayedByTcp });
    expect(search.upstream.take('hit')).toHaveLength(outcomes.relayedByTcp);
  });

  it('stops: the buffered hits go out before the Bye', () => {
    const search = new Search();
    search.offer(1);
    search.core.stop();
    expect(search.upstream.received.map(nameOf)).toEqual(['hit', 'bye']);
    search.advance(60_000);
    expect(search.datagrams).toEqual([]);
  });
});
