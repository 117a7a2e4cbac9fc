import { describe, expect, test } from 'vitest';
import { ContactTable, GROUP_LIMITS, MAX_CONTACTS } from '../../src/dht/contact-table.js';
import { LOST_MS } from '../../src/net/dht/dht-service.js';
import { CONTACTS_GIVEN, FEED_LEAF_MS, LINK_HINT_RATE } from '../../src/routing/dht/dht-gossip.js';
import { unpackEndpoints } from '../../src/wire/address.js';
import { encodeDhtContacts, modeInPong, parseDhtContacts } from '../../src/wire/dht-hints.js';
import { GgepBlock } from '../../src/wire/ggep.js';
import { parseVendor } from '../../src/wire/vendor.js';
import { EMPTY, hex, message, messagesSupported, muidOf, packed, ping, pong } from '../support/core-messages.js';
import { Rig, times } from '../support/core-rig.js';
import { contactAt, MINUTE, World } from './support/world.js';

const ACTIVE = { DHT: hex('00 00 01') };
const ASKER = { ip: '192.0.2.7', port: 7000 };
/** As LimeWire sends it: in version 1, with a second list for large numbers. */
const features = (name) =>
  message(0x31, {}, hex('00000000 0a00 0100 0100'), Buffer.from(name), hex('0000 0100 494d5050 00000100'));
const dhtHostsIn = (sent) => unpackEndpoints(GgepBlock.at(sent, 37)?.get('DHTIPP'), 4).map(({ ip }) => ip);
const advertised = ({ greeting }) =>
  greeting.flatMap((sent) => (sent[16] === 0x31 ? [...(parseVendor(sent).features?.keys() ?? [])] : []));

describe('the table', () => {
  function filled(ipOf, count) {
    const table = new ContactTable();
    for (const contact of times(count, ipOf)) table.onAnswer(contact, 0);
    return table;
  }

  test('is bounded, in all and for each address and /24', () => {
    expect(filled((n) => contactAt(`100.${n >> 8}.${n & 255}.1`), 1000).size).toBe(MAX_CONTACTS);
    expect(filled((n) => contactAt(`100.0.0.${n}`), 100).size).toBe(GROUP_LIMITS.subnet);
    expect(filled((n) => ({ ...contactAt('100.0.0.1', BigInt(n) << 155n), port: 1 + n }), 20).size).toBe(1);
  });

  test('gives a newcomer only the place of a contact that has failed', () => {
    const table = filled((n) => contactAt(`100.0.${n}.1`, BigInt(n)), GROUP_LIMITS.bucket);
    const newcomer = contactAt('100.1.0.1', 99n);
    table.onAnswer(newcomer, 1);
    expect(table.has(newcomer)).toBe(false);
    table.onTimeout(contactAt('100.0.3.1'));
    table.onAnswer(newcomer, 2);
    expect([table.has(newcomer), table.has(contactAt('100.0.3.1'))]).toEqual([true, false]);
  });

  test('loses the nodes that have gone, which is a problem until one is back', async () => {
    const world = await World.start({ size: 5 });
    const neighbour = world.ultrapeer({ ip: world.nodes[0].contact.ip, listenPort: 6346 }).send(features('ADHT'));
    world.advance(MINUTE);
    for (const node of world.nodes) node.isDead = true;
    world.advance(35 * MINUTE + LOST_MS);
    expect([world.dht.contactCount, world.core.problems.current[0]?.kind]).toEqual([0, 'dhtNoContacts']);
    neighbour.close();
    for (const node of world.nodes) node.isDead = false;
    world.advance(2 * MINUTE);
    expect([world.dht.contactCount, world.core.problems.current]).toEqual([5, []]);
  });

  test('is kept while the node rests, and its files are published again afterwards', async () => {
    const world = await World.start({ size: 5 });
    world.share(3);
    world.advance(2 * MINUTE);
    const [contacts, sent] = [world.dht.contactCount, world.requests.length];
    world.core.bandwidth.isShut = true;
    world.advance(70 * MINUTE);
    expect([world.dht.contactCount, world.requests.length, world.ourKeys.size]).toEqual([contacts, sent, 0]);
    expect(world.core.problems.current).toEqual([]);
    world.core.bandwidth.isShut = false;
    world.advance(2 * MINUTE);
    expect(world.ourKeys.size).toBe(3);
  });
});

describe('the first contact comes from', () => {
  async function expectJoinsAfter(tell) {
    const world = await World.start({ size: 30, joins: false });
    tell(world, world.nodes[0].contact);
    world.advance(MINUTE);
    expect([world.dht.contactCount > 10, world.drops]).toEqual([true, {}]);
  }

  test('a neighbour that is an active node', () =>
    expectJoinsAfter((world, { ip, port }) => world.leaf({ ip, listenPort: port }).send(features('ADHT'))));

  test("an active node's pong", () =>
    expectJoinsAfter((world, contact) => world.ultrapeer().send(pong(contact, { fields: ACTIVE }))));

  test('a pong that comes late, from a neighbour that has long had no contact to give', () =>
    expectJoinsAfter((world, contact) => {
      const neighbour = world.ultrapeer({ listenPort: 7000 }).send(features('PDHT'));
      world.advance(10 * MINUTE);
      neighbour.send(pong(contact, { fields: ACTIVE }));
    }));

  test("a neighbour's LIME/33", () =>
    expectJoinsAfter((world, contact) => world.ultrapeer().send(encodeDhtContacts([contact]))));

  test.each(['DHTIPP', 'IPP'])('a passive neighbour, which is asked and answers with %s', (field) =>
    expectJoinsAfter((world, contact) => {
      const { peer } = world.ultrapeer({ listenPort: 7000 }).send(features('PDHT'));
      const [asked] = world.takeUdp();
      expect(GgepBlock.at(asked, 23).ids).toEqual(['DHTIPP']);
      world.datagram(
        pong(peer.listenAddress, { muid: muidOf(asked), fields: { [field]: packed(contact) } }),
        peer.listenAddress,
      );
    }),
  );
});

test('no ping goes to a private address that a public link names, or to one in a pong that was not asked for', async () => {
  const world = await World.start({ joins: false });
  const [lan, { contact }] = [{ ip: '192.168.1.1', port: 6346 }, world.nodes[0]];
  const fields = { DHTIPP: packed(lan) };
  world.ultrapeer().send(pong(lan, { fields: ACTIVE }), pong(lan, { fields: { ...fields, DHT: hex('00 00 02') } }));
  world.datagram(pong(contact, { fields: { ...ACTIVE, DHTIPP: packed(contact) } }), contact);
  world.advance(MINUTE);
  expect([world.requests, world.takeUdp()]).toEqual([[], []]);
});

test("a link that names dead nodes without end gets few pinged, and does not keep another's hint out", async () => {
  const world = await World.start({ joins: false });
  world
    .ultrapeer()
    .send(...times(1000, (n) => pong({ ip: `100.${n >> 8}.${n & 255}.1`, port: 1 }, { fields: ACTIVE })));
  world.ultrapeer().send(pong(world.nodes[0].contact, { fields: ACTIVE }));
  world.advance(10_000);
  expect(world.requests.filter(({ to }) => to.port === 1)).toHaveLength(LINK_HINT_RATE[1]);
  expect(world.dht.contactCount).toBeGreaterThan(0);
});

describe('the node gives contacts', () => {
  test('to a passive leaf, as soon as it has any and then each minute', async () => {
    const world = await World.start({ joins: false });
    const [passive, plain] = [world.leaf().send(features('LDHT')), world.leaf().send(features('WHAT'))];
    world.advance(10_000);
    expect(passive.take('LIME/33v1')).toEqual([]);
    world.dht.startFrom(world.nodes[0].contact);
    world.advance(5000);
    expect(passive.take('LIME/33v1')).toHaveLength(1);
    passive.send(features('LDHT'));
    world.advance(2 * FEED_LEAF_MS);
    const given = passive.take('LIME/33v1').map(parseDhtContacts);
    expect(given.map(({ length }) => length)).toEqual([CONTACTS_GIVEN, CONTACTS_GIVEN]);
    expect(world.nodes.map(({ contact }) => contact)).toEqual(expect.arrayContaining(given.flat()));
    expect(plain.take('LIME/33v1')).toEqual([]);
  });

  test('to a ping that asks, by UDP or on a link, but no private one to a public asker', async () => {
    const world = await World.start({ size: 2, ipOf: (n) => ['10.0.0.1', '198.18.0.1'][n] });
    const ask = (from, fields = { DHTIPP: EMPTY }) => (world.datagram(ping({}, fields), from), world.takeUdp()[0]);
    expect(dhtHostsIn(ask(ASKER))).toEqual(['198.18.0.1']);
    expect(dhtHostsIn(ask({ ip: '10.0.0.9', port: 1 })).sort()).toEqual(['10.0.0.1', '198.18.0.1']);
    expect([dhtHostsIn(ask(ASKER, {})), modeInPong(ask(ASKER, {}))]).toEqual([[], 'passive']);
    const leaf = world.leaf({ vendorMessages: true }).send(ping({}, { DHTIPP: EMPTY }));
    expect(leaf.take('pong').map(dhtHostsIn)).toEqual([['198.18.0.1']]);
    expect(advertised(leaf)).toContain('PDHT');
  });
});

test('a node without the DHT says nothing of it', () => {
  const rig = new Rig();
  const leaf = rig.leaf({ vendorMessages: true }).send(features('LDHT'), ping({}, { DHTIPP: EMPTY }));
  rig.advance(2 * MINUTE);
  expect([advertised(leaf).includes('PDHT'), leaf.take('LIME/33v1')]).toEqual([false, []]);
  expect(GgepBlock.at(leaf.take('pong')[0], 37).ids).not.toContain('DHT');
});

describe('the firewall test', () => {
  /** The DHT keeps sending to the first `inDht` neighbours, which never answer it. */
  async function withNeighbours(count, inDht) {
    const world = await World.start({ size: 0, joins: false });
    const neighbours = times(count, () => world.ultrapeer({ listenPort: 6346 }));
    for (const neighbour of neighbours) neighbour.send(messagesSupported('GTKG/7v1', 'BEAR/7v1'));
    for (const neighbour of neighbours.slice(0, inDht)) neighbour.send(features('ADHT'));
    const udpAfterAnswers = (ms) => {
      for (let waited = 0; waited < ms; waited += 10_000) {
        world.advance(10_000);
        for (const neighbour of neighbours)
          for (const request of neighbour.take('GTKG/7v1'))
            world.datagram(ping({ muid: request.subarray(33) }), neighbour.address);
      }
      return world.core.reachability.udp;
    };
    return { world, neighbours, udpAfterAnswers };
  }

  test('prefers the neighbours that the DHT has not sent to', async () => {
    const { world, neighbours } = await withNeighbours(3, 1);
    world.advance(80_000);
    expect(neighbours.map((neighbour) => neighbour.take('GTKG/7v1').length)).toEqual([0, 1, 1]);
    expect(neighbours[0].take('BEAR/7v1')).toHaveLength(1);
  });

  test('finds that UDP is blocked, though the DHT sends to every neighbour', async () => {
    const { world } = await withNeighbours(2, 2);
    world.advance(4 * MINUTE);
    expect(world.core.reachability.udp).toBe('blocked');
  });

  test.each([
    [2, 'assumed'],
    [1, 'open'],
  ])('with %i of two witnesses answering through a hole that the DHT has made, finds UDP %s', async (inDht, udp) => {
    expect((await withNeighbours(2, inDht)).udpAfterAnswers(20 * MINUTE)).toBe(udp);
  });
});
