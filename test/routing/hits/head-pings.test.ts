import { expect, test } from 'vitest';
import { ggep, hit, muidOf, newGuid, query, ttlAndHops, vendor } from '../../support/core-messages.js';
import { Rig, times } from '../../support/core-rig.js';

const ASKER = { ip: '192.0.2.77', port: 6348 };
const URN = `urn:sha1:${'A'.repeat(32)}`;
const headPing = (guid, header = {}, padding = '') =>
  vendor('LIME/23v2', header, [0x13], URN, ggep({ PUSH: guid }), padding);
const headPong = (ping, padding = '') => vendor('LIME/24v2', { muid: muidOf(ping) }, ggep({ C: [1] }), padding);

function proxiedLeaf(rig, info = {}) {
  const guid = newGuid();
  return { guid, leaf: rig.leaf({ vendorMessages: true, ...info }).send(vendor('LIME/21v1', { muid: guid })) };
}

function setUp(info) {
  const rig = new Rig();
  return { rig, ...proxiedLeaf(rig, info) };
}

test('a ping by UDP goes to the leaf that it names, and one pong goes back', () => {
  const { rig, leaf, guid } = setUp();
  const ping = headPing(guid, { ttl: 2, hops: 1 });
  rig.datagram(ping, ASKER);
  const [passed] = leaf.take('LIME/23v2');
  expect([muidOf(passed), ttlAndHops(passed), passed.subarray(23)]).toEqual([muidOf(ping), [1, 0], ping.subarray(23)]);
  leaf.send(headPong(ping), headPong(ping));
  expect(rig.datagrams).toMatchObject([{ bytes: headPong(ping), to: ASKER }]);
  expect([rig.drops, rig.core.stats.events.headPingsRouted]).toEqual([{ unexpected: 1 }, 1]);
});

test('a ping from a link is answered on that link', () => {
  const { rig, leaf, guid } = setUp();
  const ping = headPing(guid);
  const asker = rig.ultrapeer().send(ping);
  leaf.send(headPong(ping));
  expect([asker.take('LIME/24v2'), rig.datagrams]).toEqual([[headPong(ping)], []]);
});

test('pings to two leaves under one MUID are both answered, and nobody else can answer them', () => {
  const rig = new Rig();
  const [muid, sources] = [newGuid(), times(2, () => proxiedLeaf(rig))];
  for (const { guid } of sources) rig.datagram(headPing(guid, { muid }), ASKER);
  proxiedLeaf(rig).leaf.send(headPong(muid));
  rig.datagram(headPong(muid), ASKER);
  expect([rig.datagrams, rig.drops]).toEqual([[], { unexpected: 2 }]);
  for (const { leaf } of sources) leaf.send(headPong(muid));
  expect(rig.datagrams).toHaveLength(2);
});

test('it reaches a leaf that is known only by its hits, but no ultrapeer', () => {
  const rig = new Rig();
  const search = query();
  rig.ultrapeer().send(search);
  const counts = ['leaf', 'ultrapeer'].map((role) => {
    const guid = newGuid();
    const responder = rig.link(role, { vendorMessages: true }).send(hit(muidOf(search), { guid }));
    rig.datagram(headPing(guid), ASKER);
    return responder.take('LIME/23v2').length;
  });
  expect([counts, rig.drops]).toEqual([[1, 0], { noPushRoute: 1 }]);
});

test.for([
  ['names an unknown servent', () => headPing(newGuid()), 'noPushRoute'],
  ['names no servent', () => vendor('LIME/23v2', {}, [0x03], URN), 'unexpected'],
  ['has no SHA-1', (guid) => vendor('LIME/23v2', {}, [0x13], 'x'.repeat(41), ggep({ PUSH: guid })), 'malformed'],
  ['is cut short', () => vendor('LIME/23v1', {}, [0x13], 'urn:sha1:'), 'malformed'],
  ['has half a GUID', (guid) => headPing(guid.subarray(8)), 'malformed'],
  ['is too large', (guid) => headPing(guid, {}, 'x'.repeat(200)), 'tooLarge'],
])('a ping that %s is dropped, unanswered', ([, make, reason]) => {
  const { rig, leaf, guid } = setUp();
  rig.datagram(make(guid), ASKER);
  expect([leaf.take('LIME/23v2'), rig.datagrams, rig.drops]).toEqual([[], [], { [reason]: 1 }]);
});

test('a leaf that has left, or that takes no vendor messages, gets no ping', () => {
  const { rig, leaf, guid } = setUp();
  leaf.close();
  for (const named of [guid, proxiedLeaf(rig, { vendorMessages: false }).guid]) rig.datagram(headPing(named), ASKER);
  expect(rig.drops).toEqual({ noPushRoute: 2 });
});

test('a pong that is too large or too late is dropped', () => {
  const { rig, leaf, guid } = setUp();
  const pings = times(2, () => headPing(guid));
  for (const ping of pings) rig.datagram(ping, ASKER);
  leaf.send(headPong(pings[0], 'x'.repeat(1440)));
  rig.advance(31_000);
  leaf.send(headPong(pings[1]));
  expect([rig.datagrams, rig.drops]).toEqual([[], { tooLarge: 1, unexpected: 1 }]);
});

test('a flood from many addresses reaches a leaf at 5 a second after the first 20', () => {
  const { rig, leaf, guid } = setUp();
  const flood = () => {
    times(100, (index) => rig.datagram(headPing(guid), { ip: `192.0.2.${index + 1}`, port: 6346 }));
    return leaf.take('LIME/23v2').length;
  };
  expect(flood()).toBe(20);
  rig.advance(1000);
  expect(flood()).toBe(5);
});
