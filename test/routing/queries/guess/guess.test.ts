import { describe, expect, it } from 'vitest';
import { seededRandom } from '../../../../src/base/random.js';
import { MAX_GUESS_HOSTS } from '../../../../src/routing/hosts/guess-hosts.js';
import { HIT_BYTE_RATE, MAX_BYTES_PER_QUERY } from '../../../../src/routing/queries/guess/guess-delivery.js';
import { GUESS_RATES } from '../../../../src/routing/queries/guess/guess-server.js';
import { KEY_PERIOD_MS } from '../../../../src/routing/queries/guess/query-keys.js';
import { ReliableUdp } from '../../../../src/udp/reliable-udp.js';
import { UdpSender } from '../../../../src/udp/udp-sender.js';
import { GgepBlock } from '../../../../src/wire/ggep.js';
import { parseEntries } from '../../../../src/wire/hit.js';
import { parsePong } from '../../../../src/wire/ping-pong.js';
import { parseQuery } from '../../../../src/wire/query.js';
import { isPacket } from '../../../../src/wire/semi-reliable.js';
import * as wire from '../../../support/core-messages.js';
import { localContent, localFiles, NODE, nonZero, Rig, times } from '../../../support/core-rig.js';

const { EMPTY, hex, hit, hostOfPong, muidOf, nameOf, newGuid, ping, pong, query, ttlAndHops } = wire;
const QUERIER = { ip: '192.0.2.7', port: 7000 };
const SEMI_RELIABLE = 0x8100;
const fieldOf = (sent, id) => GgepBlock.at(sent, 37)?.get(id);
const querierNumber = (n) => ({ ip: `192.0.${10 + (n >> 8)}.${n & 255}`, port: 7000 });

/** A node with one leaf whose table matches the usual query. */
class GuessRig extends Rig {
  sharer = this.leaf({ words: ['lunar', 'survey'] });

  keyFor(from = QUERIER) {
    this.datagram(ping({}, { QK: EMPTY }), from);
    return fieldOf(this.takeUdp().at(-1), 'QK');
  }

  /** Sends a query with a valid key, and returns its MUID. */
  search({ from = QUERIER, key = this.keyFor(from), muid = newGuid(), fields = {}, ...rest } = {}) {
    this.datagram(query({ muid, ttl: 1, fields: { QK: key, ...fields }, ...rest }), from);
    return muid;
  }

  takeHits() {
    return this.takeUdp().filter((sent) => nameOf(sent) === 'hit');
  }

  get queries() {
    return nonZero(this.core.stats.guess.queries);
  }
}

describe('a query key', () => {
  it('is good only from the address and port that asked for it, and only at this node', () => {
    const rig = new GuessRig();
    const key = rig.keyFor();
    rig.search({ key, from: { ...QUERIER, port: 7001 } });
    rig.search({ key, from: { ...QUERIER, ip: '192.0.2.8' } });
    rig.search({ key: new GuessRig({ seed: 2 }).keyFor() });
    rig.search({ key: key.subarray(0, 4) });
    expect(rig.sharer.take('query')).toEqual([]);
    rig.search({ key });
    expect(rig.queries).toEqual({ badKey: 4, routed: 1 });
  });

  it('outlives one rotation and not two', () => {
    const rig = new GuessRig();
    const key = rig.keyFor();
    rig.core.stop();
    rig.advance(2 * KEY_PERIOD_MS - 1);
    expect(rig.keyFor()).not.toEqual(key);
    rig.search({ key });
    rig.advance(1);
    rig.search({ key });
    expect(rig.queries).toEqual({ routed: 1, badKey: 1 });
  });

  it('never has a byte that would end the extensions of a query', () => {
    const rig = new GuessRig();
    const bytes = Buffer.concat(times(1000, (n) => rig.keyFor(querierNumber(n))));
    expect([bytes.length, bytes.includes(0), bytes.includes(0x1c)]).toEqual([8000, false, false]);
  });

  it.for([{}, { QK: hex('01 02 03 04 05 06 07 08') }])('is all that a query without one gets', (keyField) => {
    const rig = new GuessRig();
    rig.core.content = localContent(localFiles(1));
    rig.ultrapeer({ guess: true, listenPort: 6346 });
    const muid = newGuid();
    rig.datagram(query({ muid, fields: { ...keyField, SCP: EMPTY } }), QUERIER);
    const [answer, ...more] = rig.takeUdp();
    expect([nameOf(answer), muidOf(answer), parsePong(answer).hosts, more]).toEqual(['pong', muid, [], []]);
    expect([rig.sharer.take('query'), rig.core.routes.size, rig.drops]).toEqual([[], 0, { badQueryKey: 1 }]);
    rig.search({ muid, key: fieldOf(answer, 'QK') });
    expect(rig.sharer.take('query')).toHaveLength(1);
  });
});

describe('a GUESS query', () => {
  it('goes to the matching leaves and no further, whatever its TTL, without the GUESS fields', () => {
    const rig = new GuessRig();
    const [other, ultrapeer] = [rig.leaf({ words: ['solar'] }), rig.ultrapeer()];
    rig.search({ ttl: 4, hops: 2, fields: { SCP: EMPTY, Z: EMPTY, PR: EMPTY } });
    const [sent] = rig.sharer.take('query');
    expect(ttlAndHops(sent)).toEqual([1, 1]);
    expect(['QK', 'SCP', 'Z', 'PR'].filter((id) => parseQuery(sent).ggep.has(id))).toEqual(['PR']);
    rig.advance(60_000);
    expect([other.take('query'), ultrapeer.take('query')]).toEqual([[], []]);
  });

  it('is acknowledged again when repeated, and routed once', () => {
    const rig = new GuessRig();
    const key = rig.keyFor();
    const muid = rig.search({ key });
    rig.search({ key, muid });
    const answers = rig
      .takeUdp()
      .map((sent) => [muidOf(sent), hostOfPong(sent), fieldOf(sent, 'GUE'), fieldOf(sent, 'QK')]);
    expect(answers).toEqual(times(2, () => [muid, `${NODE.ip}:${NODE.port}`, hex('02'), undefined]));
    expect([rig.sharer.take('query').length, rig.queries]).toEqual([1, { routed: 1, dropped: 1 }]);
  });

  it('cannot take over the route of a query that came by TCP', () => {
    const rig = new GuessRig();
    const [ultrapeer, muid] = [rig.ultrapeer(), newGuid()];
    ultrapeer.send(query({ muid }));
    rig.search({ muid });
    rig.sharer.send(hit(muid));
    expect([ultrapeer.take('hit').length, rig.takeHits()]).toEqual([1, []]);
  });

  it("keeps the OOB flag only for the querier's own address", () => {
    const rig = new GuessRig();
    for (const named of [QUERIER, { ip: '192.0.2.99', port: 80 }])
      rig.search({ flags: wire.OOB, muid: wire.oobMuid(named) });
    expect(rig.sharer.take('query').map((sent) => parseQuery(sent).flags)).toEqual([wire.OOB, 0x8000]);
  });

  it('is not passed on when a leaf would close the link for its size', () => {
    const rig = new GuessRig();
    rig.search({ text: `lunar survey ${'lunar '.repeat(60)}` });
    expect([rig.sharer.take('query'), rig.drops]).toEqual([[], { tooLarge: 1 }]);
  });

  it('is limited for each address, and forged queries do not count against that', () => {
    const rig = new GuessRig({ udpRate: 10_000_000 });
    const [key, [, burst]] = [rig.keyFor(), GUESS_RATES.queriesFromAddress];
    times(100, () => rig.search({ key: hex('ff') }));
    expect(rig.takeUdp()).toHaveLength(GUESS_RATES.keysToAddress[1] - 1);
    times(burst + 5, () => rig.search({ key }));
    expect([rig.takeUdp().length, rig.queries.routed]).toEqual([burst, burst]);
    rig.search({ from: querierNumber(1) });
    expect(rig.queries.routed).toBe(burst + 1);
  });

  it('is limited in all, and a flood pushes out only routes of its own kind', () => {
    const rig = new GuessRig({ maxRoutes: 100 });
    const [ultrapeer, muid] = [rig.ultrapeer(), newGuid()];
    ultrapeer.send(query({ muid }));
    times(GUESS_RATES.queries[1] + 7, (n) => rig.search({ from: querierNumber(n) }));
    expect(rig.queries).toEqual({ routed: GUESS_RATES.queries[1], limited: 7 });
    rig.sharer.send(hit(muid));
    expect(ultrapeer.take('hit')).toHaveLength(1);
  });

  it('gets nothing with --no-guess, and then no pong offers GUESS', () => {
    const rig = new GuessRig();
    const offers = () => fieldOf(rig.ultrapeer().send(ping()).take('pong')[0], 'GUE');
    const key = rig.keyFor();
    expect(offers()).toEqual(hex('02'));
    rig.settings.guess = false;
    expect([offers(), rig.keyFor()]).toEqual([undefined, undefined]);
    rig.search({ key });
    expect([rig.takeUdp(), rig.sharer.take('query'), rig.queries]).toEqual([[], [], { off: 1 }]);
  });

  it('is not offered by a node that unsolicited datagrams do not reach', () => {
    const rig = new GuessRig();
    rig.core.reachability.udp = 'solicitedOnly';
    expect(fieldOf(rig.ultrapeer().send(ping()).take('pong')[0], 'GUE')).toBeUndefined();
  });
});

describe('other GUESS hosts', () => {
  const GUESS_PONG = { fields: { UP: hex('02 01 01'), GUE: hex('02') } };
  const namedIn = (sent) => [parsePong(sent).host, ...parsePong(sent).hosts].map(({ ip }) => ip).sort();

  it('are the neighbours and the pongs that offer GUESS, but never the asker', () => {
    const rig = new GuessRig();
    const neighbour = rig.ultrapeer({ ip: '192.0.2.1', guess: true, listenPort: 6346 });
    rig.ultrapeer({ ip: '192.0.2.2', listenPort: 6346 });
    rig.leaf({ ip: '192.0.2.3', guess: true, listenPort: 6346 });
    neighbour.send(pong({ ip: '192.0.2.4', port: 1234 }, GUESS_PONG), pong({ ip: '192.0.2.5', port: 1234 }));
    neighbour.send(pong(QUERIER, GUESS_PONG), pong({ ip: '10.0.0.6', port: 1234 }, GUESS_PONG));
    const expected = ['192.0.2.1', '192.0.2.4'];

    rig.search({ fields: { SCP: EMPTY } });
    expect(namedIn(rig.takeUdp()[0])).toEqual(expected);
    rig.search();
    expect(expected).toContain(namedIn(rig.takeUdp()[0]).join());
    for (const fields of [{ GUE: EMPTY }, { QK: EMPTY, SCP: EMPTY }]) {
      rig.datagram(ping({}, fields), QUERIER);
      expect(namedIn(rig.takeUdp()[0])).toEqual([...expected, NODE.ip]);
    }
  });

  it('are ten at most, and hearsay does not push the neighbours out', () => {
    const rig = new GuessRig();
    rig.ultrapeer({ ip: '192.0.2.1', guess: true, listenPort: 6346 });
    times(2 * MAX_GUESS_HOSTS, (n) =>
      rig
        .ultrapeer()
        .send(pong(querierNumber(n), GUESS_PONG))
        .close(),
    );
    const lists = times(300, (n) => {
      rig.datagram(ping({}, { GUE: EMPTY }), querierNumber(1000 + n));
      return parsePong(rig.takeUdp()[0]).hosts.map(({ ip }) => ip);
    });
    expect(new Set(lists.map(({ length }) => length))).toEqual(new Set([10]));
    expect(new Set(lists.flat())).toContain('192.0.2.1');
    expect(new Set(lists.flat()).size).toBeLessThanOrEqual(MAX_GUESS_HOSTS + 1);
  });
});

describe('hits for a GUESS query', () => {
  /** Joins an acknowledging querier to the rig, and returns the hits that it has read. */
  function acknowledgingQuerier(rig, isLost = () => false) {
    const send = (bytes, _to, done) => (rig.clock.after(1, () => rig.datagram(bytes, QUERIER)), done(true));
    const layer = new ReliableUdp(new UdpSender({ families: [4], send }, rig.clock, 1e6), rig.clock, seededRandom(3));
    const hits = [];
    rig.transmit = (bytes, _to, done) => {
      const whole = isPacket(bytes) && !isLost() && layer.receive(bytes, NODE);
      if (whole) hits.push(whole);
      done(true);
    };
    return hits;
  }

  it("go straight to the querier with one hop, the node's own too, and are no saving of OSQH's", () => {
    const rig = new GuessRig();
    rig.core.content = localContent(localFiles(1));
    const muid = rig.search({ flags: wire.OOB, muid: wire.oobMuid(QUERIER) });
    rig.sharer.send(hit(muid));
    expect(new Set(rig.datagrams.map(({ to }) => `${to.ip}:${to.port}`))).toEqual(new Set(['192.0.2.7:7000']));
    const [own, relayed] = rig.takeHits();
    expect([ttlAndHops(own), ttlAndHops(relayed)]).toEqual(times(2, () => [1, 1]));
    expect([parseEntries(own)[0].name, own.subarray(26, 30).join('.')]).toEqual(['lunar survey 0.pdf', NODE.ip]);
    expect([rig.outcomes, rig.core.stats.hits.guess.messages]).toEqual([{ deliveredByUdp: 1 }, 1]);
  });

  it.for(['lunar survey', 'lunar survey of the far side, survey of the lunar poles'])(
    'reach an IPv6 querier of "%s"',
    (text) => {
      const rig = new GuessRig({ families: [4, 6] });
      const from = { ip: '2001:db8::7', port: 7000 };
      const muid = rig.search({ from, text });
      rig.advance(5000);
      rig.sharer.send(hit(muid));
      expect(rig.datagrams.map(({ bytes, to }) => [nameOf(bytes), to])).toEqual([
        ['pong', from],
        ['hit', from],
      ]);
    },
  );

  it('leave a route for a Push that the querier sends to the node', () => {
    const rig = new GuessRig();
    const guid = newGuid();
    rig.sharer.send(hit(rig.search(), { guid, firewalled: true }));
    rig.datagram(wire.push(guid, QUERIER), QUERIER);
    expect(rig.sharer.take('push')).toHaveLength(1);
  });

  it('are repeated until acknowledged, when the query has flag 0x0100', () => {
    const rig = new GuessRig();
    const muid = rig.search({ flags: SEMI_RELIABLE });
    let datagrams = 0;
    const hits = acknowledgingQuerier(rig, () => ++datagrams <= 2);
    const sent = hit(muid, { padding: seededRandom(1).bytes(3000) });
    rig.sharer.send(sent);
    rig.advance(5000);
    expect(hits.map(wire.payloadOf)).toEqual([wire.payloadOf(sent)]);
    expect([nonZero(rig.core.stats.guess.hits), rig.outcomes]).toEqual([{ acknowledged: 1 }, { deliveredByUdp: 1 }]);
  });

  it('are counted as unacknowledged when the querier stays silent', () => {
    const rig = new GuessRig();
    rig.sharer.send(hit(rig.search({ flags: SEMI_RELIABLE })));
    rig.advance(10_000);
    expect([nonZero(rig.core.stats.guess.hits), rig.core.reliable.pending]).toEqual([{ unacknowledged: 1 }, 0]);
  });

  it('are split for a plain querier, and compressed only with GGEP Z', () => {
    const rig = new GuessRig();
    const [plain, inflating] = [rig.search(), rig.search({ fields: { Z: EMPTY } })];
    rig.sharer.send(hit(plain, { entries: 25 }), hit(plain, { entries: 8, urn: 'x'.repeat(200) }));
    expect(rig.takeHits().map((sent) => [sent[17], sent[23]])).toEqual([10, 10, 5, 4, 4].map((count) => [1, count]));
    rig.sharer.send(hit(inflating, { entries: 8, urn: 'x'.repeat(200) }));
    expect(rig.takeHits().map((sent) => [sent[17], wire.payloadOf(sent)[0]])).toEqual([[0x81, 8]]);
    rig.sharer.send(wire.hitOfLength(plain, 1401));
    expect([rig.takeHits(), rig.outcomes]).toEqual([[], { deliveredByUdp: 3, oversized: 1 }]);
  });

  it('are limited for one query, and arrive whole after waiting for their turn', () => {
    const rig = new GuessRig();
    const muid = rig.search();
    const sent = times(100, () => wire.hitOfLength(muid, 1024));
    rig.sharer.send(...sent);
    rig.advance(5000);
    const fitting = MAX_BYTES_PER_QUERY / 1024;
    expect(rig.takeHits().map(wire.payloadOf)).toEqual(sent.slice(0, fitting).map(wire.payloadOf));
    expect(rig.outcomes).toEqual({ deliveredByUdp: fitting, guessLimit: 100 - fitting });
  });

  it('are limited over all queriers', () => {
    const rig = new GuessRig();
    const muids = times(50, (n) => rig.search({ from: querierNumber(n) }));
    for (const muid of muids) times(50, () => rig.sharer.send(wire.hitOfLength(muid, 1024)));
    expect(rig.outcomes).toEqual({
      deliveredByUdp: HIT_BYTE_RATE[1] / 1024,
      guessLimit: 2500 - HIT_BYTE_RATE[1] / 1024,
    });
  });

  it.for([0x8000, SEMI_RELIABLE])('count as dropped once --udp-rate refuses them, with flags %i', (flags) => {
    const rig = new GuessRig({ udpRate: 1024 });
    const muid = rig.search({ flags });
    times(40, (n) => rig.sharer.send(hit(muid, { padding: seededRandom(n + 1).bytes(900) })));
    const { deliveredByUdp, guessLimit } = rig.outcomes;
    expect([deliveredByUdp + guessLimit, deliveredByUdp < 20]).toEqual([40, true]);
    rig.advance(60_000);
    expect(Object.values(rig.core.stats.guess.hits).reduce((sum, count) => sum + count)).toBe(deliveredByUdp);
  });
});
