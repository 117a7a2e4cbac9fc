import { describe, expect, test } from 'vitest';
import {
  ipBytes,
  le16,
  messagesSupported,
  muidOf,
  newGuid,
  packed,
  ttlAndHops,
  vendor,
} from '../../support/core-messages.js';
import { Rig, times } from '../../support/core-rig.js';

const REDIRECTS = messagesSupported('LIME/7v1', 'LIME/8v1');
const TARGET = { ip: '192.0.2.77', port: 6348 };
const askByTcp = () => vendor('BEAR/7v1', {}, le16(TARGET.port));
const askByUdp = (guid = newGuid()) => vendor('GTKG/7v1', {}, le16(TARGET.port), guid);
const bodyOf = (sent) => sent.subarray(31);

describe("a neighbour's request", () => {
  function setUp(helperCount = 1, askerIp = TARGET.ip) {
    const rig = new Rig();
    const helpers = times(helperCount, () => rig.ultrapeer().send(REDIRECTS));
    return { rig, helpers, asker: rig.leaf({ ip: askerIp }).send(REDIRECTS) };
  }

  test('is invited by the list of vendor messages', () => {
    const [list] = new Rig().leaf({ vendorMessages: true }).greeting.filter((sent) => sent[16] === 0x31);
    for (const name of ['LIME/7v1', 'LIME/8v1']) expect(list.includes(vendor(name, {}).subarray(23))).toBe(true);
  });

  test("is redirected with the link's address, and by UDP with the GUID that the asker waits for", () => {
    const { rig, helpers, asker } = setUp();
    const guid = newGuid();
    asker.send(askByTcp(), askByUdp(guid));
    const [tcp, udp] = [helpers[0].take('LIME/7v1'), helpers[0].take('LIME/8v1')];
    expect([...tcp, ...udp].map(bodyOf)).toEqual([packed(TARGET), packed(TARGET)]);
    expect([muidOf(udp[0]), ttlAndHops(udp[0])]).toEqual([guid, [1, 0]]);
    // The node still answers itself, for the servents that believe a neighbour.
    expect([rig.connectBacks, rig.datagrams.map(({ to }) => to)]).toEqual([[TARGET], [TARGET]]);
    expect(rig.core.stats.events.connectBacksRedirected).toBe(2);
  });

  test('goes to three ultrapeers that take redirects, and never to a leaf or back to the asker', () => {
    const { rig, helpers } = setUp(5);
    const others = [rig.ultrapeer(), rig.leaf().send(REDIRECTS), rig.ultrapeer({ ip: TARGET.ip }).send(REDIRECTS)];
    for (let minute = 0; minute < 10; minute++) {
      others[2].send(askByTcp());
      expect(helpers.flatMap((helper) => helper.take('LIME/7v1'))).toHaveLength(3);
      rig.advance(61_000);
    }
    expect(others.flatMap((other) => other.take('LIME/7v1'))).toEqual([]);
  });

  test.for([
    ['lists no redirects', TARGET.ip, messagesSupported('BEAR/7v1')],
    ['has an IPv6 address', '2001:db8::7', REDIRECTS],
    ["is on the node's LAN, where a public ultrapeer cannot call", '192.168.1.7', REDIRECTS],
  ])('is not redirected if the asker %s', ([, ip, list]) => {
    const { rig, helpers, asker } = setUp(1, ip);
    asker.send(list, askByTcp());
    expect([helpers[0].take('LIME/7v1'), rig.connectBacks.length]).toEqual([[], 1]);
  });

  test('is redirected once a minute for an address, counted from when there was somebody to ask', () => {
    const { rig, asker } = setUp(0);
    asker.send(askByUdp());
    const helper = rig.ultrapeer().send(REDIRECTS);
    asker.send(askByUdp(), askByUdp());
    rig.leaf({ ip: TARGET.ip }).send(REDIRECTS, askByUdp());
    expect(helper.take('LIME/8v1')).toHaveLength(1);
    rig.advance(61_000);
    asker.send(askByUdp());
    expect(helper.take('LIME/8v1')).toHaveLength(1);
  });

  test('cannot flood an ultrapeer, however many leaves ask', () => {
    const { rig, helpers } = setUp();
    times(50, () => rig.leaf().send(REDIRECTS, askByUdp()));
    expect(helpers[0].take('LIME/8v1')).toHaveLength(20);
  });
});

describe('a redirect', () => {
  test('draws a call, or a ping with its MUID, and goes no further', () => {
    const rig = new Rig();
    const [other, muid] = [rig.ultrapeer().send(REDIRECTS), newGuid()];
    rig
      .ultrapeer()
      .send(REDIRECTS, vendor('LIME/7v1', {}, packed(TARGET)), vendor('LIME/8v1', { muid }, packed(TARGET)));
    expect(rig.connectBacks).toEqual([TARGET]);
    expect(rig.datagrams.map(({ bytes, to }) => [muidOf(bytes), bytes[16], to])).toEqual([[muid, 0x00, TARGET]]);
    expect([other.received, rig.drops, rig.core.stats.events.redirectsServed]).toEqual([[], {}, 2]);
  });

  describe.for(['LIME/7v1', 'LIME/8v1'])('%s', (name) => {
    const contacts = (rig) => rig.connectBacks.length + rig.datagrams.length;

    test.for([
      ['from a leaf', 'leaf', packed(TARGET), 'unexpected'],
      ['to a private address', 'ultrapeer', packed({ ip: '192.168.1.1', port: 80 }), 'badAddress'],
      ['to loopback', 'ultrapeer', packed({ ip: '127.0.0.1', port: 6347 }), 'badAddress'],
      ['to a multicast address', 'ultrapeer', packed({ ip: '224.0.0.1', port: 6346 }), 'badAddress'],
      ['to port 0', 'ultrapeer', packed({ ...TARGET, port: 0 }), 'badAddress'],
      ['without a port', 'ultrapeer', ipBytes(TARGET.ip), 'malformed'],
    ])('is refused %s', ([, role, body, reason]) => {
      const rig = new Rig();
      rig.link(role).send(vendor(name, {}, body));
      expect([contacts(rig), rig.drops]).toEqual([0, { [reason]: 1 }]);
    });

    test('is refused to a blocked address', () => {
      const rig = new Rig();
      rig.core.policy.blocks = (ip) => ip === TARGET.ip;
      rig.ultrapeer().send(vendor(name, {}, packed(TARGET)));
      expect([contacts(rig), rig.drops]).toEqual([0, { blocked: 1 }]);
    });

    test('reaches an address once a minute, whatever the port and the link', () => {
      const rig = new Rig();
      const send = (port) => rig.ultrapeer().send(vendor(name, {}, packed({ ...TARGET, port })));
      times(3, (index) => send(1000 + index));
      expect([contacts(rig), rig.drops]).toEqual([1, { duplicate: 2 }]);
      rig.advance(61_000);
      send(1000);
      expect(contacts(rig)).toBe(2);
    });

    test('cannot make one link sweep a range', () => {
      const rig = new Rig();
      rig.ultrapeer().send(...times(50, (index) => vendor(name, {}, packed({ ip: `192.0.2.${index + 1}`, port: 80 }))));
      expect([contacts(rig), rig.drops]).toEqual([20, { rateLimit: 30 }]);
    });
  });
});
