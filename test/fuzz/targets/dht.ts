// Each input is the answer to every request that a core's DHT has open, while it searches and publishes. It also comes
// from a neighbour, as a pong's GGEP block and as the body of LIME/33.
import assert from 'node:assert/strict';
import { MAX_CONTACTS } from '../../../src/dht/contact-table.js';
import { DhtGossip } from '../../../src/routing/dht/dht-gossip.js';
import { scopeOf } from '../../../src/wire/address.js';
import { dhtKindOf, encodeContacts, encodeDht, parseContacts, parseDht } from '../../../src/wire/dht.js';
import { parseProxies, parseSource } from '../../../src/wire/dht-values.js';
import { GgepBlock } from '../../../src/wire/ggep.js';
import { toBase32 } from '../../../src/wire/urn.js';
import { capturedDatagrams } from '../../dht/support/capture.js';
import { contactAt, proxiesValue, sourceValue } from '../../dht/support/world.js';
import { ggep, hex, message, pong, vendor } from '../../support/core-messages.js';
import { Rig } from '../../support/core-rig.js';
import { attempt, type Check, type Target } from '../target.js';

/** The file that the capture's nodes publish and look for. */
const FILE = toBase32(hex('8c91833755cd74e9a5614925e694e7ba194c1a84'));
const SEED = contactAt('198.51.100.200');
const STEP_MS = 3000;
const HEADER = { muid: Buffer.alloc(16), sender: SEED, instance: 0, firewalled: false, shuttingDown: false };

const oneOfEachKind = new Map(capturedDatagrams().map(({ bytes }) => [dhtKindOf(bytes), bytes]));
const firewalled = [sourceValue(FILE, '192.0.2.50', { firewalled: true }), proxiesValue('192.0.2.50', ['192.0.2.1'])];
const PAYLOADS = [
  ...oneOfEachKind.values(),
  ...firewalled.map((value) =>
    encodeDht({ ...HEADER, body: { kind: 'values', load: 0, values: [value], creatorIds: [1n] } }),
  ),
].map((whole) => whole.subarray(23));
const HINTS = [ggep({ DHT: hex('00 00 01'), DHTIPP: hex('c0 00 02 09 ca 18') }), encodeContacts([SEED])];

function start(): Check {
  const rig = new Rig({ maxRoutes: 100 });
  const { node } = (rig.core.dht = new DhtGossip(rig.core, 1n));
  const file = { sha1: FILE, size: 1, tigerRoot: undefined, otherSources: 0 };
  const servent = () => ({ guid: rig.core.guid, port: 6346, tls: false });
  node.publish({ files: { revision: 0, hashes: () => [file], hashOf: () => file }, servent });
  const neighbour = rig.ultrapeer();
  let inputs = 0;

  return (input) => {
    node.startFrom(SEED);
    // Publishing waits while a search runs, so they take turns.
    const sources = ++inputs % 40 < 20 ? node.findSources(FILE).sources : [];
    rig.advance(STEP_MS);
    for (const { bytes, to } of rig.datagrams.splice(0)) {
      assert.equal(scopeOf(to.ip), 'public', 'a datagram went to an address that is not public');
      const muid = bytes.subarray(0, 16);
      rig.datagram(message(0x44, { muid, ttl: 0 }, input), to);
      if (to.ip === SEED.ip && dhtKindOf(bytes) === 'ping')
        rig.datagram(encodeDht({ ...HEADER, muid, body: { kind: 'pong', yourAddress: to, estimatedSize: 1 } }), to);
    }
    neighbour.send(message(0x01, {}, pong(SEED).subarray(23, 37), input), vendor('LIME/33v1', {}, input));
    neighbour.received = [];

    assert(node.contactCount <= MAX_CONTACTS, 'the table is too large');
    for (const { way } of sources)
      for (const { ip } of 'guid' in way ? way.proxies : [way])
        assert.equal(scopeOf(ip), 'public', 'a source is not public');
    const parsed = attempt(() => parseDht(message(0x44, {}, input)));
    for (const value of parsed?.body.values ?? [])
      for (const parse of [parseSource, parseProxies]) attempt(() => parse(value));
    return (parsed ?? GgepBlock.at(input, 0) ?? attempt(() => parseContacts(input))) !== undefined;
  };
}

export const dht: Target = { name: 'dht', samples: [...PAYLOADS, ...HINTS], start };
