// All that a seed decides about a world. Both twins are built from the same plan.
import { randomBelow, seededRandom } from '../../../src/base/random.js';
import { hit, newGuid, noise, RESPONDER } from '../../support/core-messages.js';
import { times } from '../../support/core-rig.js';

const MOST_RESULTS = 1000;
/** Below the burst that a link takes, so that no twin loses a Push to a rate limit. */
const MOST_PUSHES = 60;
/** By then a query has passed every relay. */
const FIRST_ANSWER_MS = 1000;

export function planOf(seed, mustBeCalm = false) {
  const random = seededRandom(seed);
  const below = (limit) => randomBelow(random, limit);
  const pick = (...items) => items[below(items.length)];
  const chance = (odds) => random.fraction() < odds;

  const isCalm = chance(0.2) || mustBeCalm;
  /** In a world that is not calm, each kind of trouble has one chance in three. */
  const trouble = (usual, ...others) => (isCalm || chance(2 / 3) ? usual : pick(...others));

  /** The first is the querier's neighbour. `linkMs` is the delay toward the querier. */
  const relays = times(pick(1, 2, 2, 3, 3, 4, 5, 5), () => ({
    osqh: chance(0.7),
    linkMs: 1 + below(80),
    udpMs: trouble(1 + below(100), 240, 450, 1200),
    udpRate: trouble(65_536, 1024, 2048, 8192),
    bandwidth: trouble(0, 4096, 16_384),
    hearsUdp: isCalm || chance(0.9),
  }));

  const responders = times(1 + below(30), () => {
    const firewalled = chance(0.3);
    return {
      relay: Math.max(below(relays.length), below(relays.length)),
      guid: newGuid(),
      firewalled,
      // Some tell of their firewall only by their address.
      shape:
        firewalled && chance(0.3)
          ? { responder: { ip: '192.168.1.9', port: 6346 } }
          : { firewalled, responder: RESPONDER },
    };
  });

  let pushes = 0;
  const searches = times(1 + below(3), () => {
    const at = below(8000);
    const spreadMs = pick(1, 1000, 10_000, 30_000);
    const mostEntries = pick(1, 5, 10, 70);
    const answers = [];
    for (let left = chance(0.05) ? MOST_RESULTS : Math.round(MOST_RESULTS ** random.fraction()); left > 0;) {
      const responder = pick(...responders);
      const entries = Math.min(left, 1 + below(mostEntries));
      const padding = noise(chance(0.03) ? pick(3000, 9000) : pick(0, 100, 800));
      const ttl = pick(responder.relay + 2, 7);
      answers.push({
        at: at + FIRST_ANSWER_MS + below(spreadMs),
        responder,
        message: hit(newGuid(), { entries, padding, ttl, guid: responder.guid, ...responder.shape }),
        pushAfterMs: responder.firewalled && pushes++ < MOST_PUSHES ? pick(0, 0, 3000) : undefined,
      });
      left -= entries;
    }
    return { at, muid: newGuid(), answers };
  });

  // A stop at a random moment seldom finds a hit waiting.
  const [first] = searches[0].answers.toSorted((one, other) => one.at - other.at);
  const stopWhileHolding = { relay: first.responder.relay, at: first.at + 1 + below(900) };

  return {
    seed,
    querier: pick('gtk-gnutella for a leaf', 'gtk-gnutella for a leaf', 'gtk-gnutella for itself', 'osqh'),
    relays,
    responders,
    searches,
    /** The link to the querier holds a long queue, which adds so many milliseconds. */
    backlogMs: trouble(0, 500, 4000),
    loss: trouble(0, 0.05, 0.2, 0.6),
    jitterMs: trouble(0, 50, 3000),
    mtu: trouble(1500, 296, 576, 1006),
    /** From then on the querier's NAT lets no datagram in. */
    natClosesAt: trouble(Infinity, 0, below(20_000)),
    natChangesPort: trouble(false, true),
    stop: trouble(undefined, { relay: below(relays.length), at: below(15_000) }, stopWhileHolding),
  };
}
