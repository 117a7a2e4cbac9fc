import { describe, expect, it } from 'vitest';
import { watchFirewall } from '../../../src/net/firewall-watch.js';
import { le16, messagesSupported, newGuid, ping, pong, vendor } from '../../support/core-messages.js';
import { NODE, Rig, times } from '../../support/core-rig.js';
import { QUERIER } from '../../support/core-search.js';
import { recordingLog } from '../../support/node.js';

describe("a neighbour's connect-back request", () => {
  it("is answered at the link's own address, by TCP for BEAR/7 and by a ping for GTKG/7", () => {
    const [rig, muid] = [new Rig(), newGuid()];
    const port = le16(QUERIER.port);
    const requests = [
      vendor('BEAR/7v1', {}, port),
      vendor('GTKG/7v1', {}, port, muid),
      vendor('GTKG/7v2', { muid }, port),
    ];
    rig.leaf({ ip: QUERIER.ip }).send(...requests);
    expect(rig.connectBacks).toEqual([QUERIER]);
    expect(rig.datagrams).toEqual(times(2, () => ({ bytes: ping({ muid }), to: QUERIER, at: 0 })));
  });

  it('is refused for port 0, and after four calls at once', () => {
    const rig = new Rig();
    rig.leaf().send(...times(6, (port) => vendor('BEAR/7v1', {}, le16(port))));
    expect([rig.connectBacks.length, rig.drops]).toEqual([4, { badAddress: 1, rateLimit: 1 }]);
  });
});

describe("the node's own reachability", () => {
  function testing(ips = ['203.0.113.5', '203.0.113.6']) {
    const rig = new Rig();
    const witnesses = ips.map((ip) =>
      rig.ultrapeer({ ip, listenPort: 1 }).send(messagesSupported('BEAR/7v1', 'GTKG/7v1')),
    );
    rig.advance(70_000);
    const { reachability } = rig.core;
    const connectBack = () => {
      reachability.onIncomingConnection(ips[0]);
      rig.datagram(ping({ muid: witnesses[0].take('GTKG/7v1').at(-1).subarray(33) }), witnesses[0].address);
    };
    const stateAfter = (ms) => (rig.advance(ms), `${reachability.tcp} ${reachability.udp}`);
    return { rig, witnesses, connectBack, stateAfter };
  }

  it('is assumed until a test, after 70 s, shows it', () => {
    const { witnesses, connectBack, stateAfter } = testing();
    expect(witnesses[0].take('BEAR/7v1').map((sent) => sent.subarray(31))).toEqual([le16(NODE.port)]);
    expect(stateAfter(0)).toBe('assumed assumed');
    connectBack();
    expect(stateAfter(60_000)).toBe('open open');
  });

  it('takes no verdict on UDP from one silent round, which gtk-gnutella may have skipped', () => {
    const { connectBack, stateAfter } = testing();
    expect([19_999, 1, 50_000].map(stateAfter)).toEqual(['assumed assumed', 'blocked assumed', 'blocked assumed']);
    connectBack();
    expect(stateAfter(900_000 + 69_000)).toBe('blocked open');
  });

  it('is blocked when two witnesses stay silent for two rounds, and recovers', () => {
    const { rig, connectBack, stateAfter } = testing();
    expect([89_999, 1, 20_000].map(stateAfter)).toEqual([
      'blocked assumed',
      'blocked solicitedOnly',
      'blocked blocked',
    ]);
    rig.datagram(ping(), { ip: '192.168.0.9', port: 1 });
    expect(stateAfter(0)).toBe('blocked blocked');
    rig.datagram(ping(), rig.datagrams[0].to);
    expect(stateAfter(860_000)).toBe('blocked solicitedOnly');
    connectBack();
    expect(stateAfter(60_000)).toBe('open open');
  });

  it('is solicitedOnly when its own pings, sent only after the test, are answered', () => {
    const { rig, stateAfter } = testing();
    rig.advance(90_000);
    expect(rig.datagrams.map(({ at }) => at)).toEqual([160_000, 160_000]);
    rig.datagram(pong(rig.datagrams[0].to), rig.datagrams[0].to);
    expect(stateAfter(60_000)).toBe('blocked solicitedOnly');
  });

  it.each([
    ['one witness', ['203.0.113.5']],
    ['two links with one address', ['203.0.113.5', '203.0.113.5']],
    ['witnesses on the LAN', ['192.168.0.5', '192.168.0.6']],
  ])('is not decided by the silence of %s', (_, ips) => {
    expect(testing(ips).stateAfter(300_000)).toBe('assumed assumed');
  });

  it('when blocked, stops the offer of slots and of push proxying until a stranger gets in', () => {
    const { rig, stateAfter } = testing();
    const leaf = rig.leaf({ ip: '203.0.113.77' });
    const offers = () => {
      leaf.send(ping(), vendor('LIME/21v2', { muid: newGuid() }));
      const answers = leaf.received.splice(0);
      const slots = answers.find((message) => message[16] === 0x01);
      const at = slots.indexOf('UP', 37) + 4;
      return {
        slots: [...slots.subarray(at, at + 2)],
        proxies: answers.some((message) => message.includes('LIME\x16')),
      };
    };
    expect(offers()).toEqual({ slots: [255, 48], proxies: true });
    expect(stateAfter(20_000)).toBe('blocked assumed');
    expect(offers()).toEqual({ slots: [0, 0], proxies: false });
    rig.core.reachability.onIncomingConnection(QUERIER.ip);
    expect(offers()).toEqual({ slots: [255, 48], proxies: true });
  });

  it('is logged, with what to do, when it changes', () => {
    const [{ rig, stateAfter }, logged] = [testing(), recordingLog()];
    watchFirewall(rig.core, logged.log);
    stateAfter(40_000);
    rig.core.reachability.onIncomingConnection(QUERIER.ip);
    stateAfter(5000);
    expect(logged.lines).toMatchObject([
      { level: 'warn', message: 'the node is firewalled', advice: expect.stringMatching(/TCP port 6346.*--map-port/) },
      { message: 'the node can be reached again' },
    ]);
  });

  it("is not decided by LimeWire's silence, since it only redirects the request", () => {
    const { witnesses, stateAfter } = testing();
    witnesses[0].send(messagesSupported('BEAR/7v1', 'GTKG/7v1', 'LIME/7v1', 'LIME/8v1'));
    expect(stateAfter(300_000)).toBe('assumed assumed');
  });

  it('is not decided by a witness that left', () => {
    const { witnesses, stateAfter } = testing();
    witnesses[0].close();
    expect(stateAfter(60_000)).toBe('assumed assumed');
  });

  it('is tested again after 15 minutes once a lone witness has answered', () => {
    const { rig, witnesses, connectBack } = testing(['203.0.113.5']);
    connectBack();
    const requestsWithin = (ms) => (rig.advance(ms), witnesses[0].take('GTKG/7v1').length);
    expect([899_000, 1000].map(requestsWithin)).toEqual([0, 1]);
  });
});

describe('the public address', () => {
  function seenAs(votes, { localIp = '192.168.0.2', ...options } = {}) {
    const rig = new Rig({ address: { ip: '0.0.0.0', port: 6346 }, ...options });
    for (const vote of votes) rig.ultrapeer({ localIp, ...(typeof vote === 'string' ? { seenAs: vote } : vote) });
    return rig.core.ownAddress;
  }
  const [real, lie] = ['203.0.113.1', '203.0.113.66'];

  it('is what most neighbours see, with one vote for each address', () => {
    expect(seenAs([]).public).toBeUndefined();
    expect(seenAs([lie, real, real]).public).toEqual(NODE);
    expect(seenAs([real, ...times(5, () => ({ ip: '198.51.100.200', seenAs: lie }))]).public).toEqual(NODE);
  });

  it('follows a change as soon as the open links agree, however many closed ones saw the old address', () => {
    const rig = new Rig({ address: { ip: '0.0.0.0', port: 6346 } });
    const link = (seenAs) => rig.ultrapeer({ localIp: '192.168.0.2', seenAs });
    const [first, ...others] = times(30, () => link(lie));
    for (const old of others) old.close();
    link(real);
    expect(rig.core.ownAddress.public.ip).toBe(lie);
    first.close();
    expect(rig.core.ownAddress.public).toEqual(NODE);
  });

  it('is not outvoted by a few new links while more open ones disagree', () => {
    expect(seenAs([...times(30, () => real), ...times(16, () => lie)]).public).toEqual(NODE);
  });

  it('is sent from: itself, or behind a NAT the local address that leads to it', () => {
    const other = { localIp: '10.0.0.2', seenAs: lie };
    expect(seenAs([real, real, other]).sourceToward(QUERIER.ip)).toBe('192.168.0.2');
    expect(seenAs([real, real, other], { localIp: real }).sourceToward(QUERIER.ip)).toBe(real);
    expect(seenAs([real]).sourceToward('192.168.0.9')).toBeUndefined();
  });

  it('is not taken from the LAN, and is never a private one', () => {
    expect(seenAs([{ ip: '192.168.0.9', seenAs: lie }, '10.0.0.1']).public).toBeUndefined();
  });

  it("is the interface's own against a single liar", () => {
    expect(seenAs([lie], { localIp: real }).public).toEqual(NODE);
  });

  it('is not what a neighbour on the LAN is told', () => {
    expect(seenAs([real, { ip: '192.168.0.9' }]).toward('192.168.0.9').ip).toBe('192.168.0.2');
  });

  it('is --public-address, whatever the neighbours say', () => {
    expect(seenAs([lie, lie], { publicAddress: real }).public).toEqual(NODE);
    expect(seenAs([lie], { publicAddress: `${real}:80` }).toward(QUERIER.ip)).toEqual({ ip: real, port: 80 });
  });
});
