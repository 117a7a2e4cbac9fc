import { describe, expect, it } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { seededRandom } from '../../src/base/random.js';
import type { ClaimerName } from '../../src/capture/claimer-names.js';
import { createClaimer, type HitVerdict } from '../../src/capture/claimers.js';
import { type Claim, encodeExhaustion, encodeIndication, parseVendor } from '../../src/wire/vendor.js';
import { hit, muid, NODE } from './support.js';

function querier(name: ClaimerName) {
  const clock = new VirtualClock();
  const claims: Claim[] = [];
  let verdict: HitVerdict;
  const claimer = createClaimer(name, {
    clock,
    random: seededRandom(1),
    send: (datagram) => claims.push(parseVendor(datagram) as Claim),
    onHit: (_hit, given) => (verdict = given),
  });
  return {
    clock,
    claims,
    counts: () => claims.map(({ count }) => count),
    receive: (datagram: Buffer) => claimer.receive(datagram, NODE),
    offer: (count: number) => claimer.receive(encodeIndication(muid(1), { count, flags: 3, secure: true }), NODE),
    deliver(options: Parameters<typeof hit>[1] = {}) {
      claimer.receive(hit(1, { hops: 2, token: claims.at(-1)?.token, ...options }), NODE);
      return verdict;
    },
  };
}

it.each([
  ['gtk-gnutella', [3, 254]],
  ['gtk-gnutella-own', [3, 50]],
  ['limewire', [3, 255]],
  ['osqh', [255, 255]],
  ['silent', []],
] as const)('%s answers offers of 3 and 255 with %j', (name, expected) => {
  const { offer, counts } = querier(name);
  offer(3);
  offer(255);
  expect(counts()).toEqual(expected);
});

it.each(['gtk-gnutella', 'limewire', 'osqh'] as const)('%s takes only hits that echo its token', (name) => {
  const { offer, deliver } = querier(name);
  offer(5);
  expect([deliver({ token: undefined }), deliver({ token: Buffer.alloc(8, 5) }), deliver()]).toEqual([
    'badToken',
    'badToken',
    'accepted',
  ]);
});

it('gtk-gnutella hides a relayed hit at 0 hops, and drops it at 1', () => {
  const { offer, deliver } = querier('gtk-gnutella');
  offer(5);
  expect([0, 1, 2].map((hops) => deliver({ hops }))).toEqual(['alien', 'spam', 'accepted']);
});

describe('LimeWire', () => {
  it('repeats a claim after 100 ms, and never claims the same count again', () => {
    const { offer, counts, clock } = querier('limewire');
    offer(3);
    clock.advance(99);
    expect(counts()).toEqual([3]);
    clock.advance(5000);
    offer(3);
    offer(4);
    expect(counts()).toEqual([3, 3, 4]);
  });

  it('ignores for ten minutes a host that sends more than was claimed', () => {
    const { offer, deliver, counts, clock } = querier('limewire');
    offer(3);
    expect([deliver({ entries: 2 }), deliver({ entries: 2 })]).toEqual(['accepted', 'overClaim']);
    clock.advance(599_000);
    offer(4);
    clock.advance(601_000);
    offer(5);
    expect(counts()).toEqual([3, 3, 5]);
  });

  it('drops a hit of over 3 hops or 2,048 bytes', () => {
    const { offer, deliver } = querier('limewire');
    offer(9);
    const room = 2048 - hit(1, { token: Buffer.alloc(8) }).length;
    const verdicts = [{ hops: 3 }, { hops: 4 }, { xmlBytes: room }, { xmlBytes: room + 1 }].map(deliver);
    expect(verdicts).toEqual(['accepted', 'tooManyHops', 'accepted', 'cutShort']);
  });

  it('stops claiming once it has over 250 results', () => {
    const { offer, deliver, counts } = querier('limewire');
    offer(255);
    for (let i = 0; i < 5; i++) deliver({ entries: 50 });
    offer(1);
    deliver();
    offer(2);
    expect(counts()).toEqual([255, 1]);
  });
});

it('the OSQH-aware querier repeats its claim until it hears that nothing is left', () => {
  const { offer, receive, counts, clock } = querier('osqh');
  offer(3);
  clock.advance(1000);
  receive(encodeExhaustion(muid(1)));
  clock.advance(10_000);
  expect(counts()).toEqual([255, 255]);
});
