// One run: searches at a steady rate on a backbone whose uplinks have a limit.
import { every, VirtualClock } from '../../src/base/clock.js';
import { seededRandom } from '../../src/base/random.js';
import { PING_WHEN_SILENT_MS } from '../../src/routing/links/keep-alive.js';
import { defaultSettings } from '../../src/settings/declarations.js';
import { randomLinks } from '../mesh/world.js';
import { type Load, Searches, type Yield } from './searches.js';
import { type Network, type Offered, Ultrapeer } from './ultrapeer.js';

export interface Scenario extends Load {
  ultrapeers: number;
  degree: number;
  uplinkBytesPerSecond: number;
  /** For the queues to fill. */
  warmUpMs: number;
  /** The searches that start within this are measured. The load goes on while they wait for their results. */
  measuredMs: number;
  osqh: boolean;
}

export interface Outcome extends Offered, Yield {
  /** Of all uplinks together, from 0 to 1. */
  tcpShare: number;
  udpShare: number;
}

const nothingOffered = (): Offered => ({ queries: 0, queriesDropped: 0, queryBytes: 0, hitBytes: 0 });

/** For each ultrapeer, the others by the number of links to them. */
function ringsAround(count: number, links: readonly [number, number][]): number[][][] {
  return Array.from({ length: count }, (_, centre) => {
    const rings = [[centre]];
    for (const seen = new Set([centre]); seen.size < count;) {
      const next = links.flatMap(([a, b]) => (seen.has(a) === seen.has(b) ? [] : seen.has(a) ? b : a));
      rings.push([...new Set(next)]);
      for (const index of next) seen.add(index);
    }
    return rings;
  });
}

export function simulate(scenario: Scenario): Outcome {
  const { degree, uplinkBytesPerSecond, warmUpMs, measuredMs, patienceMs } = scenario;
  const clock = new VirtualClock();
  const settings = { ...defaultSettings(), osqh: scenario.osqh };
  const network: Network = { clock, settings, uplinkBytesPerSecond, byIp: new Map(), offered: nothingOffered() };
  const ultrapeers = Array.from({ length: scenario.ultrapeers }, (_, index) => new Ultrapeer(network, index));
  const links = randomLinks(seededRandom(1), scenario);
  for (const [a, b] of links) Ultrapeer.join(ultrapeers[a], ultrapeers[b], degree);
  const searches = new Searches(clock, ultrapeers, ringsAround(ultrapeers.length, links), scenario);
  // The scripted leaves answer no pings.
  every(clock, PING_WHEN_SILENT_MS, () => {
    for (const { core } of ultrapeers) for (const peer of core.peers) if (peer.isLeaf) peer.lastHeardAt = clock.now();
  });

  clock.advance(warmUpMs);
  Object.assign(network.offered, nothingOffered());
  for (const { uplink } of ultrapeers) Object.assign(uplink.bytes, { tcp: 0, udp: 0 });
  searches.isMeasuring = true;
  clock.advance(measuredMs);
  searches.isMeasuring = false;
  clock.advance(patienceMs);

  const capacity = (ultrapeers.length * uplinkBytesPerSecond * (measuredMs + patienceMs)) / 1000;
  const share = (protocol: 'tcp' | 'udp'): number =>
    ultrapeers.reduce((sum, { uplink }) => sum + uplink.bytes[protocol], 0) / capacity;
  const outcome = { ...network.offered, ...searches.yield, tcpShare: share('tcp'), udpShare: share('udp') };
  for (const ultrapeer of ultrapeers) ultrapeer.close();
  return outcome;
}
