import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { udpPacket } from '../../bench/replay/frames.js';
import { total } from '../../src/base/tally.js';
import { MAX_SEMI_RELIABLE_BYTES, SEQUENCE_LIFETIME_MS } from '../../src/capture/packets/semi-reliable.js';
import { renderReport } from '../../src/capture/replay/render.js';
import { encodeMessage, MessageType } from '../../src/wire/message.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../src/wire/query.js';
import { encodeAckRequest, encodeFragments } from '../../src/wire/semi-reliable.js';
import { bytes, hex } from '../wire/support/bytes.js';
import { dissect, hit, host, muid, NODE, nonZero, pcapOf, query, replay, type Script, smallNode } from './support.js';

const out = (datagram: Buffer, to = host(1)) => udpPacket(NODE, to, datagram);
const back = (datagram: Buffer) => udpPacket(host(1), NODE, datagram);
/** Half of it deflates away, which leaves three fragments. */
const largeHit = () => encodeMessage(MessageType.queryHit, { muid: muid(1) }, randomBytes(3000), Buffer.alloc(3000));

function read(script: Script) {
  const { census, skipped } = dissect(script);
  return { ...census.semiReliable, hits: census.udpMessages.queryHit, skipped };
}

describe('semi-reliable UDP in a capture', () => {
  it('gives each message once, inflated, through disorder and retransmission', () => {
    const message = largeHit();
    const [first, second, third] = encodeFragments(message, 0x68, 1200).map((fragment) => out(fragment));
    // As gtk-gnutella sends them: part 2 is missing, and then all three are there.
    const [partial, full] = [back(hex('47544120 0068 0300 02000002')), back(hex('47544110 0068 0300'))];
    expect(read([third!, first!, partial])).toMatchObject({ messages: 0, acknowledged: 0, incomplete: 1 });
    expect(
      read([third!, first!, partial, 100, out(encodeAckRequest(0x68)), second!, 100, second!, first!, full, 100, full]),
    ).toEqual({
      messages: 1,
      acknowledged: 1,
      incomplete: 0,
      fragments: 3,
      resent: 2,
      acknowledgements: 3,
      ackRequests: 1,
      hits: { messages: 1, bytes: message.length },
      skipped: {},
    });
  });

  it('takes a number again for another host, for other bytes, and after a while', () => {
    const [one, other] = [hit(1), hit(2)].map((message) => encodeFragments(message, 7, 1200)[0]!);
    const script = [out(one!), out(one!, host(2)), out(other!), SEQUENCE_LIFETIME_MS + 1, out(other!)];
    expect(read(script)).toMatchObject({ messages: 4, resent: 0 });
  });

  it('does not take a message for a packet because its MUID starts with GTA', () => {
    expect(read([out(bytes('GTA', hit(1).subarray(3)))])).toMatchObject({ fragments: 0, hits: { messages: 1 } });
  });

  it.each(['47544100 0001 0201 00', '47544101 0001 0101 ffff', '47544100 0001 0101 00'])('skips %s', (packet) => {
    expect(read([out(hex(packet))])).toMatchObject({ messages: 0, incomplete: 0, skipped: { semiReliableUdp: 1 } });
  });

  it('is remembered up to a limit', () => {
    const [first, ...rest] = encodeFragments(largeHit(), 0, 1200).map((fragment) => out(fragment));
    const others = (share: number) =>
      Array.from({ length: (share * MAX_SEMI_RELIABLE_BYTES) / 60_000 }, (_, index) =>
        out(bytes(hex('47544100 0001 0102'), Buffer.alloc(59_000)), host(index + 2)),
      );
    expect([0.95, 1.05].map((share) => read([first!, ...others(share), ...rest]).messages)).toEqual([1, 0]);
  });
});

describe('the report on the modelled queriers', () => {
  /** Each from a querier of its own that acknowledges, with one hit. */
  function searches(count: number): Script {
    const { asker, answerer, start } = smallNode();
    const search = (number: number) => {
      const id = markOobMuid(Buffer.alloc(16, number), host(1000 + number, 6346));
      const asking = encodeQuery(
        { muid: id, ttl: 3, hops: 1 },
        { text: 'blue moon', flags: QueryFlag.oob | QueryFlag.semiReliableUdp, ggep: { SO: true } },
      );
      return [...asker.caller.data(asking), ...answerer.caller.data(bytes(id, hit(1).subarray(16))), 100];
    };
    const unacknowledged = [...asker.caller.data(query(255)), ...answerer.caller.data(hit(255))];
    return [...start, ...unacknowledged, ...Array.from({ length: count }, (_, number) => search(number)).flat()];
  }

  it('tells acknowledged hits from those only sent, and shows the round trip', async () => {
    const report = await replay(pcapOf(searches(2)), { roundTripMs: 80 });
    expect(nonZero(report.hits.delivery, 'messages')).toEqual({ acknowledged: 2, sentOnly: 1 });
    expect(report.reliableUdp).toMatchObject({ loss: 0, roundTrip: { maxMs: 80 } });
    expect(renderReport(report)).toMatch(
      /^ {2}acknowledged +2\n {2}only sent.* 1$[^]*^Round trip +80ms on average.*\nUDP loss +0.0% each way/m,
    );
  });

  it('shows the loss that the core measured', async () => {
    const { reliableUdp } = await replay(pcapOf(searches(200)), { loss: 0.2 });
    expect(reliableUdp.loss).toBeCloseTo(0.2, 1);
    expect(reliableUdp.fragments.resent).toBeGreaterThan(50);
  });

  it('shows the fallbacks', async () => {
    const report = await replay(pcapOf(searches(2)), { loss: 1 });
    expect([report.hits.fallbacks.offerUnacknowledged, total(report.hits.fallbacks), report.reliableUdp.loss]).toEqual([
      2,
      2,
      null,
    ]);
    expect(renderReport(report)).toMatch(/^ {2}fell back: the offer was not acknowledged +2$[^]*^Fell back +2 hits/m);
  });
});
