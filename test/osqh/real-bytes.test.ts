import { describe, expect, it } from 'vitest';
import { CaptureReader } from '../../src/capture/file/capture-reader.js';
import { EMPTY, hex, hit, message, muidOf, nameOf, OOB, payloadOf, query } from '../support/core-messages.js';
import { summaryOf, vendor } from '../support/core-messages.js';
import { Rig } from '../support/core-rig.js';
import { QUERIER, Search } from '../support/core-search.js';
import { referenceCapture } from '../support/reference-capture.js';

it('answers the LIME/11v3 of gtk-gnutella 1.2.3', () => {
  const search = new Search({ secure: true });
  search.offer(3);
  search.datagram(vendor('LIME/11v3', { muid: search.muid, ttl: 9 }, hex('03 c3 82 53 4f 44 f2 88 ff 62')), QUERIER);
  const [delivered, exhaustion] = search.takeUdp();
  expect(payloadOf(delivered).subarray(-25, -16)).toEqual(hex('c3 82 53 4f 44 f2 88 ff 62'));
  expect(nameOf(exhaustion)).toBe('GTKG/11v1');
});

/** The UDP payloads between gtk-gnutella and `ip`, in order. The capture has Ethernet frames and no IP options. */
function exchangeWith(ip, skip) {
  const payloads = [];
  new CaptureReader(({ bytes }) => {
    const ends = [26, 30].map((at) => bytes.subarray(at, at + 4).join('.'));
    if (bytes[23] === 17 && ends.includes(ip)) payloads.push(Buffer.from(bytes.subarray(42)));
  }).push(referenceCapture(skip));
  return payloads;
}

function routing(muid) {
  const rig = new Rig();
  rig.ultrapeer().send(query({ muid, flags: OOB, fields: { SO: EMPTY } }));
  return rig;
}

describe('a capture of gtk-gnutella', () => {
  it('has the indication that the node sends, but for the relay bit, and the same stamped hit', ({ skip }) => {
    const [indication, claim, stamped] = exchangeWith('198.51.100.200', skip);
    const muid = muidOf(indication);
    const rig = routing(muid);
    const otherToken = Buffer.from(payloadOf(stamped));
    otherToken.write('????', otherToken.lastIndexOf(claim.subarray(-4)));
    rig.ultrapeer().send(message(0x81, { muid, ttl: 4 }, otherToken));
    rig.advance(500);
    rig.datagram(claim, { ip: '198.51.100.200', port: 6346 });
    const [ours, delivered] = rig.takeUdp();
    expect(ours).toEqual(Buffer.concat([indication.subarray(0, -1), Buffer.of(indication.at(-1) | 0x02)]));
    expect(delivered[17]).toBe(stamped[17]);
    // The token moves to the end of the block, so the bytes are the same but for their order and the "last" mark.
    const content = (sent) => [...payloadOf(sent)].map((byte) => byte & 0x7f).sort();
    expect(content(delivered)).toEqual(content(stamped));
    expect(payloadOf(delivered).includes(claim.subarray(-7))).toBe(true);
  });

  it('has a claim that gets its hits, compressed and with its token', ({ skip }) => {
    const [, claim] = exchangeWith('198.51.100.201', skip);
    const rig = routing(muidOf(claim));
    rig.ultrapeer().send(hit(muidOf(claim), { entries: 3, padding: Buffer.alloc(200) }));
    rig.advance(500);
    rig.datagram(claim, { ip: '203.0.113.2', port: 6346 });
    expect(rig.datagrams[1].to).toEqual({ ip: '203.0.113.2', port: 6346 });
    const sent = rig.takeUdp();
    expect(sent.map(summaryOf)).toEqual(['LIME/12v3 3', 'hit 3', 'GTKG/11v1']);
    expect(sent[1][17]).toBe(0x81);
    expect(payloadOf(sent[1]).subarray(-25, -16)).toEqual(claim.subarray(-9));
  });
});
