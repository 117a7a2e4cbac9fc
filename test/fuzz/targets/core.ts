// One core takes a whole batch, so that hits meet their queries and claims meet their hits.
import assert from 'node:assert/strict';
import { VirtualClock } from '../../../src/base/clock.js';
import { seededRandom } from '../../../src/base/random.js';
import { total } from '../../../src/base/tally.js';
import { Core } from '../../../src/routing/core.js';
import type { Peer } from '../../../src/routing/peer.js';
import { defaultSettings } from '../../../src/settings/declarations.js';
import { markOobMuid } from '../../../src/wire/query.js';
import { isPacket } from '../../../src/wire/semi-reliable.js';
import { bytes, message, MUID } from '../../wire/support/bytes.js';
import * as samples from '../samples.js';
import type { Check, Target } from '../target.js';

const NODE = { ip: '203.0.113.1', port: 6346 };
const QUERIER = { ip: '198.51.100.200', port: 6346 };
const [ULTRAPEER, OTHER_ULTRAPEER, LEAF, OTHER_LEAF, UDP, SENDERS] = [0, 1, 2, 3, 4, 5];
const MUIDS = {
  remote: markOobMuid(Buffer.from(MUID), QUERIER),
  leaf: Buffer.alloc(16, 9),
  proxied: markOobMuid(Buffer.alloc(16, 9), NODE),
};
/** The MUIDs change this often, or every query after the first would be a duplicate. */
const INPUTS_PER_SEARCH = 150;
const INPUTS_PER_REST = 1000;
const STEP_MS = 40;

/** An input is a byte for the sender, then the message without its length. */
const sent = (sender: number, muid: keyof typeof MUIDS, messages: Buffer[]) =>
  messages.map((whole) => bytes(sender, MUIDS[muid], whole[16], whole[17] | 4, 0, whole.subarray(23)));

const QRP = [...samples.QRP_UPDATES[0], ...samples.QRP_UPDATES[1]].map((payload) => message(0x30, payload));

const SAMPLES = [
  ...sent(ULTRAPEER, 'remote', [...samples.QUERIES, ...samples.PINGS, ...samples.PONGS, ...samples.PUSHES]),
  ...sent(OTHER_ULTRAPEER, 'remote', [...samples.HITS, samples.QUERIES[0]]),
  ...sent(OTHER_LEAF, 'remote', [...samples.HITS, ...QRP, samples.BYE]),
  ...sent(UDP, 'remote', [...samples.CLAIMS, ...samples.CLAIMS, ...samples.PINGS, samples.PONGS[2], samples.PUSHES[0]]),
  ...sent(LEAF, 'leaf', [...samples.QUERIES, ...samples.LINK_VENDOR_MESSAGES, samples.PUSHES[0]]),
  ...sent(UDP, 'proxied', [...samples.OFFERS, ...samples.HITS.slice(0, 3)]),
  ...sent(ULTRAPEER, 'proxied', samples.HITS.slice(0, 2)),
];

function start(): Check {
  const clock = new VirtualClock();
  const hits = { in: 0, byTcp: 0, byUdp: 0 };
  const see = (output: Buffer, way: 'byTcp' | 'byUdp') => {
    // Nobody acknowledges here, so what goes by semi-reliable UDP never counts as delivered.
    if (way === 'byUdp' && isPacket(output)) {
      assert(output.length <= 1200, 'the core sent a fragment that is too large');
      return true;
    }
    assert.equal(output.readUInt32LE(19), output.length - 23, 'the core sent a message of a wrong length');
    assert(way === 'byTcp' || output.length <= 2048, 'the core sent a datagram that is too large');
    if (output[16] === 0x81) hits[way]++;
    return true;
  };
  const core = new Core({
    clock,
    random: seededRandom(1),
    // Small, so that the limits are reached too.
    settings: { ...defaultSettings(), maxRoutes: 100, osqhQueryBuffer: 2048, osqhRetry: 500 },
    address: NODE,
    udp: { families: [4, 6], send: (datagram, _to, done) => done(see(datagram, 'byUdp')) },
  });
  const peers: Peer[] = [];
  const peerAt = (sender: number) => {
    if (peers[sender]?.open) return peers[sender];
    const link = { send: (output: Buffer) => see(output, 'byTcp'), close: () => undefined };
    const remote = { ip: `198.51.100.${sender + 1}`, port: 1 };
    return (peers[sender] = core.addPeer(link, { role: sender < LEAF ? 'ultrapeer' : 'leaf', remote, listenPort: 1 }));
  };
  const { drops, hits: counted } = core.stats;
  const { outcomes, received, buffered } = counted;
  const unreadable = () =>
    drops.malformed + drops.tooLarge + drops.unknownType + drops.unknownVendorMessage + outcomes.malformed.messages;
  let inputs = 0;

  return (input) => {
    if (input.length < 20) return false;
    const whole = bytes(input.subarray(1, 20), Buffer.alloc(4), input.subarray(20));
    whole.writeUInt32LE(whole.length - 23, 19);
    whole.writeUInt32LE(Math.floor(++inputs / INPUTS_PER_SEARCH), 4);
    const [sender, unreadableBefore] = [input[0] % SENDERS, unreadable()];
    // A compressed datagram is a hit only if it inflates, which is for the core to say.
    const isUncertain = sender === UDP && whole[17] >= 0x80;
    if (whole[16] === 0x81 && !isUncertain) hits.in++;
    if (sender === UDP) core.receiveDatagram(whole, QUERIER);
    else core.receive(peerAt(sender), whole);
    if (isUncertain) hits.in = received.messages;
    // A link reuses its buffer, so whatever the core kept without a copy is spoiled here too.
    whole.fill(0xee);

    const rests = inputs % INPUTS_PER_REST === 0;
    clock.advance(rests ? 60_000 : STEP_MS);
    if (rests) assert.deepEqual([buffered, core.hits.shortcut.active.size], [{ messages: 0, bytes: 0 }, 0]);
    const sum = { ...buffered };
    for (const volume of Object.values(outcomes)) {
      sum.messages += volume.messages;
      sum.bytes += volume.bytes;
    }
    assert(sum.messages === hits.in && sum.messages === received.messages, 'the outcomes do not add up');
    assert(sum.bytes === received.bytes && total(counted.tcpReasons) === hits.byTcp, 'the outcomes do not add up');
    assert(outcomes.relayedByTcp.messages === hits.byTcp && outcomes.deliveredByUdp.messages === hits.byUdp);
    return unreadable() === unreadableBefore;
  };
}

export const core: Target = { name: 'core', samples: SAMPLES, start };
