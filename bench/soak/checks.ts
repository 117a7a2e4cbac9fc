import { formatBytes } from '../../src/base/format.js';
import { total } from '../../src/base/tally.js';
import type { Volume } from '../../src/base/volume.js';
import type { Ledger } from './ledger.js';
import type { Gauge, Sample } from './subject.js';

export interface Check {
  what: string;
  found: string;
  holds: boolean;
}

/** The share by which each may grow. Timers and buffers follow the searches under way. */
const GROWTH_ALLOWED = { heap: 0.03, external: 0.1, rss: 0.03, timers: 0.15, descriptors: 0.02 };
const MEMORY_GAUGES: Gauge[] = ['heap', 'heapPages', 'external', 'rss'];

export const formatGauge = (gauge: Gauge, value: number): string =>
  MEMORY_GAUGES.includes(gauge) ? formatBytes(value) : String(value);

const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1];

const equal = (what: string, found: number, expected: number): Check => ({
  what,
  found: `${found} and ${expected}`,
  holds: found === expected,
});

const none = (what: string, found: number): Check => ({ what: `no ${what}`, found: String(found), holds: found === 0 });

/** Compares the median of the first third of the samples with that of the last third. */
export function flatness(samples: Sample[]): Check[] {
  const third = Math.ceil(samples.length / 3);
  return (Object.entries(GROWTH_ALLOWED) as [Gauge, number][]).map(([gauge, allowed]) => {
    const values = samples.map((sample) => sample[gauge]);
    const [early, late, peak] = [median(values.slice(0, third)), median(values.slice(-third)), Math.max(...values)];
    return {
      what: `${gauge}: growth of ${100 * allowed}% at most`,
      found: `${formatGauge(gauge, early)} to ${formatGauge(gauge, late)}, peak ${formatGauge(gauge, peak)}`,
      holds: late <= early * (1 + allowed),
    };
  });
}

function isBalanced({ stats: { hits } }: Sample): boolean {
  const sum = (unit: keyof Volume): number =>
    Object.values(hits.outcomes).reduce((sofar, volume) => sofar + volume[unit], hits.buffered[unit]);
  const hasReasons = total(hits.tcpReasons) === hits.outcomes.relayedByTcp.messages;
  return hasReasons && sum('messages') === hits.received.messages && sum('bytes') === hits.received.bytes;
}

/** What must hold exactly once every neighbour has left. */
export function balance(atRest: Sample, samples: Sample[], last: Sample, { hits, counts, awaited }: Ledger): Check[] {
  const { received, buffered, outcomes, acknowledged } = last.stats.hits;
  const { closes, drops, events, guess } = last.stats;
  const ways = [
    hits.byTcp.messages,
    hits.byPlainUdp.messages,
    acknowledged.messages,
    events.proxiedQueries,
    counts.guessHits,
    counts.pushes,
    counts.tlsLinks,
  ];
  return [
    {
      what: 'hits by TCP, by plain and by acknowledged UDP, proxied searches, GUESS, pushes and TLS all occur',
      found: ways.join(', '),
      holds: !ways.includes(0),
    },
    none('sample in which the outcomes do not add up', [...samples, last].filter((one) => !isBalanced(one)).length),
    equal('hits that the node got = that the peers sent', received.messages, hits.sent.messages),
    equal('the same in bytes', received.bytes, hits.sent.bytes),
    equal('hits relayed by TCP = that the peers got', outcomes.relayedByTcp.messages, hits.byTcp.messages),
    equal('the same in bytes', outcomes.relayedByTcp.bytes, hits.byTcp.bytes),
    equal(
      'hits sent by plain UDP = that reached a querier',
      outcomes.deliveredByUdp.messages - acknowledged.messages - guess.hits.unacknowledged,
      hits.byPlainUdp.messages,
    ),
    {
      what: 'hits acknowledged <= that their queriers accepted by UDP',
      found: `${acknowledged.messages} and ${hits.byAcknowledgedUdp.messages}, with ${counts.spareCopies} spare copies`,
      holds: acknowledged.messages <= hits.byAcknowledgedUdp.messages,
    },
    equal(
      'hits for a querier that acknowledges = that it got',
      hits.wanted.messages,
      hits.wanted.messages - awaited.size,
    ),
    none('other hit that arrives twice', counts.twice),
    none('hit that reaches the wrong peer', counts.misrouted),
    none('hit left in a buffer', buffered.messages),
    equal(
      'links that the peers ended = opened',
      closes.bye + closes.closedByPeer + closes.socketError,
      counts.linksOpened,
    ),
    equal('timers at the end = at the start', last.timers, atRest.timers),
    equal('descriptors at the end = at the start', last.descriptors, atRest.descriptors),
    none('internal error, or warning in the log', drops.internalError + last.complaints),
  ];
}
