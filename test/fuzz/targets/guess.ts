// Datagrams from GUESS queriers and hits from a leaf, into one core. Most queries are given their sender's real key.
import assert from 'node:assert/strict';
import { total } from '../../../src/base/tally.js';
import { MAX_QUERY_PAYLOAD } from '../../../src/wire/client-limits.js';
import { MAX_PLAIN_DATAGRAM } from '../../../src/routing/queries/guess/guess-delivery.js';
import { GgepBlock } from '../../../src/wire/ggep.js';
import { parseQuery } from '../../../src/wire/query.js';
import { isPacket } from '../../../src/wire/semi-reliable.js';
import { EMPTY, hex, hit, nameOf, ping, query } from '../../support/core-messages.js';
import { localContent, localFiles, Rig } from '../../support/core-rig.js';
import * as samples from '../samples.js';
import type { Check, Target } from '../target.js';

const QUERIER = { ip: '192.0.2.7', port: 7000 };
const FORGED = { ip: '192.0.2.8', port: 7000 };
/** Stands for the querier's key in a sample. */
const KEY_MARK = Buffer.from('KEYKEYKE');
const INPUTS_PER_SEARCH = 10;
const STEP_MS = 500;

const MESSAGES = [
  query({ fields: { QK: KEY_MARK } }),
  query({ flags: 0x8100, fields: { QK: KEY_MARK, SCP: EMPTY, Z: EMPTY, PR: EMPTY } }),
  query({ flags: 0x8400, fields: { SO: EMPTY, QK: KEY_MARK, SCP: hex('04'), Z: EMPTY } }),
  query({ text: '\\', urn: `urn:sha1:${'A'.repeat(32)}`, fields: { QK: KEY_MARK } }),
  ping({}, { QK: EMPTY, SCP: hex('01') }),
  ping({}, { GUE: hex('02 ca 18') }),
  hit(Buffer.alloc(16), { entries: 30, urn: 'x'.repeat(100) }),
  ...samples.HITS,
];

function start(): Check {
  const rig = new Rig({ maxRoutes: 100 });
  rig.core.content = localContent(localFiles(2));
  const [leaf, ultrapeer] = [rig.leaf({ words: ['lunar', 'survey'] }), rig.ultrapeer({ guess: true, listenPort: 1 })];
  const { drops, hits, guess: counted } = rig.core.stats;
  let inputs = 0;

  /** An input is a message's type, TTL and hops, then its payload. */
  return (input) => {
    if (input.length < 3) return false;
    const whole = Buffer.concat([Buffer.alloc(16, 1), input.subarray(0, 3), Buffer.alloc(4), input.subarray(3)]);
    whole.writeUInt32LE(whole.length - 23, 19);
    whole.writeUInt32LE(Math.floor(++inputs / INPUTS_PER_SEARCH), 4);
    const markAt = whole.indexOf(KEY_MARK);
    if (markAt >= 23) {
      rig.datagram(ping({}, { QK: EMPTY }), QUERIER);
      GgepBlock.at(rig.takeUdp().at(-1) ?? EMPTY, 37)
        ?.get('QK')
        ?.copy(whole, markAt);
    }
    const unreadableBefore = drops.malformed + hits.outcomes.malformed.messages;
    if (whole[16] === 0x81) leaf.send(whole);
    else {
      const routedBefore = counted.queries.routed;
      rig.datagram(whole, FORGED);
      assert.equal(counted.queries.routed, routedBefore, 'a query was routed with the key of another address');
      rig.datagram(whole, QUERIER);
    }
    rig.advance(STEP_MS);

    for (const { bytes, to } of rig.datagrams.splice(0)) {
      assert(bytes.length <= MAX_PLAIN_DATAGRAM, 'a datagram is too large');
      assert(
        to.ip === QUERIER.ip || (!isPacket(bytes) && nameOf(bytes) === 'pong'),
        'a forged sender got more than a pong',
      );
    }
    for (const sent of leaf.take('query')) {
      assert(sent.length <= 23 + MAX_QUERY_PAYLOAD && sent[17] === 1 && sent[18] === 1, 'a leaf got a bad query');
      assert(!parseQuery(sent).ggep?.has('QK'), "a leaf got a querier's key");
    }
    assert.equal(ultrapeer.take('query').length, 0, 'a GUESS query went to an ultrapeer');
    for (const neighbour of [leaf, ultrapeer]) neighbour.received = [];
    assert.equal(total(rig.outcomes), hits.received.messages, 'the outcomes do not add up');
    assert.deepEqual(hits.guess, hits.outcomes.deliveredByUdp);
    return drops.malformed + hits.outcomes.malformed.messages === unreadableBefore;
  };
}

const SAMPLES = MESSAGES.map((whole) => Buffer.concat([whole.subarray(16, 19), whole.subarray(23)]));

export const guess: Target = { name: 'guess', samples: SAMPLES, start };
