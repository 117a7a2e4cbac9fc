import { describe, expect, it } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { Path } from '../../src/udp/path.js';
import { times } from '../support/core-rig.js';
import { ackOf, fieldsOf, gta } from '../support/gta.js';
import { Endpoint, FAR } from './support.js';

const sequenceOf = (fragment) => fieldsOf(fragment).sequence;

function measured(roundTripMs, count = 20) {
  const end = new Endpoint();
  times(count, () => {
    const [fragment] = end.send(50);
    end.after(roundTripMs);
    end.receive(ackOf(fragment));
  });
  end.endings = [];
  return end;
}

describe('a message of one fragment', () => {
  it('is repeated for 5 s, and then given up', () => {
    const end = new Endpoint();
    const [first] = end.send(50);
    end.clock.advance(4999);
    expect(end.sent.map(({ at }) => Math.round(at))).toEqual([500, 1125, 1906, 2883, 4104]);
    expect([end.take(), end.endings]).toEqual([times(5, () => first), []]);
    expect([end.after(60_000), end.endings, end.udp.pending]).toEqual([[], ['unacknowledged'], 0]);
  });

  it('is sent 8 times at most, however short the round trip', () => {
    const end = measured(1);
    end.send(50);
    expect(end.after(60_000)).toHaveLength(7);
  });

  it.each([10, 200, 900])('is repeated soon after a round trip of %i ms has passed, and no sooner', (roundTripMs) => {
    const end = measured(roundTripMs);
    end.send(50);
    expect(end.after(roundTripMs + 40)).toEqual([]);
    expect(end.after(30)).toHaveLength(1);
  });

  it('takes an acknowledgement from another port, but not from another address or for another number', () => {
    const end = new Endpoint();
    const [fragment] = end.send(50);
    end.receive(ackOf(fragment), { ...FAR, ip: '203.0.113.10' });
    end.receive(gta(0, sequenceOf(fragment) ^ 1, 1, 0));
    expect(end.endings).toEqual([]);
    end.receive(ackOf(fragment), { ...FAR, port: 9 });
    expect([end.endings, end.clock.pendingTimers]).toEqual([['acknowledged'], 0]);
  });
});

describe('a message of several fragments', () => {
  it('is done when plain acknowledgements add up', () => {
    const end = new Endpoint();
    const [last, ...others] = end.send(4000).reverse();
    for (const fragment of [...others, ...others]) end.receive(ackOf(fragment));
    expect(end.endings).toEqual([]);
    end.receive(ackOf(last));
    expect(end.endings).toEqual(['acknowledged']);
  });

  it('asks what has arrived, and repeats only what is missing', () => {
    const end = new Endpoint();
    const fragments = end.send(5500);
    const sequence = sequenceOf(fragments[0]);
    expect(end.after(500)).toEqual([gta(2, sequence, 0, 0)]);
    end.receive(gta(0x30, sequence, 1, 0, [3, 0, 0, 0b0101]));
    expect(end.take()).toEqual([fragments[1], fragments[3]]);
    end.receive(gta(0x10, sequence, 5, 0));
    expect(end.endings).toEqual(['acknowledged']);
    expect(end.udp.stats).toMatchObject({ fragments: { sent: 5, resent: 2 }, ackRequests: 1 });
  });

  it('repeats all when told that nothing arrived, and only once for one request', () => {
    const end = new Endpoint();
    const fragments = end.send(3000);
    end.after(500);
    times(3, () => end.receive(gta(0, sequenceOf(fragments[0]), 0, 0)));
    expect(end.take()).toEqual(fragments);
  });

  it('sends a silent host nothing but requests after the first copy', () => {
    const end = new Endpoint();
    end.send(7000);
    expect(end.after(60_000).map(({ length }) => length)).toEqual(times(5, () => 8));
  });
});

describe('the limits', () => {
  it('count repeats against the rate, and wait for the answer only once all has left', () => {
    const end = new Endpoint(1024);
    end.udp.send(seededRandom(1).bytes(16_000), FAR);
    const sequence = sequenceOf(end.sent[0].bytes);
    times(200, () => {
      end.clock.advance(100);
      end.receive(gta(0, sequence, 0, 0));
    });
    let bytes = 0;
    for (const datagram of end.sent)
      expect((bytes += datagram.bytes.length)).toBeLessThanOrEqual(8193 + 1.024 * datagram.at);
    expect(end.udp.stats.fragments.sent).toBe(14);
    expect(end.udp.stats.fragments.resent).toBeGreaterThan(0);
  });

  it('refuse more than 2 MiB of unacknowledged messages to one address, until those end', () => {
    const end = new Endpoint(1 << 30);
    times(40, () => end.send(60_000));
    expect(end.endings).toEqual(times(6, () => 'notSent'));
    expect(end.send(60_000, { ...FAR, ip: '203.0.113.10' })).toHaveLength(51);
    end.after(5000);
    expect(end.send(60_000)).toHaveLength(51);
  });

  it('use no sequence number again while gtk-gnutella would still take it for a repeat', () => {
    const path = new Path(65_000);
    const used = new Set(times(65_536, () => path.nextSequence(0)));
    expect([used.size, used.has(undefined)]).toEqual([65_536, false]);
    expect([path.nextSequence(70_000), path.nextSequence(80_000)]).toEqual([undefined, 65_000]);
  });
});
