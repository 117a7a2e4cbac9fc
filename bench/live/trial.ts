import { setTimeout as sleep } from 'node:timers/promises';
import { SystemClock } from '../../src/base/clock.js';
import { randomBelow, seededRandom } from '../../src/base/random.js';
import { kindOf } from '../../src/wire/message.js';
import type { LoadPeer } from './load-peer.js';
import { cpuMicros, peakResidentBytes } from './meters.js';
import { Neighbourhood, type NeighbourhoodPlan } from './neighbourhood.js';
import { Queriers } from './queriers.js';
import type { Size, Subject } from './subjects.js';
import { getsHit, goesToUltrapeers, type Mix, numberOf, Workload } from './workload.js';

export const USUAL_SIZE: Size = { ultrapeers: 40, leaves: 200 };
/** A peer that writes in batches writes what it has this often. */
export const BATCH_MS = 10;
const SETTLE_MS = 1000;
/** Longer than gtk-gnutella holds a message back. */
const SILENCE_MS = 2500;
const LONGEST_DRAIN_MS = 8000;
/** About this long after a query, its duplicate comes by a longer path. */
const DUPLICATE_LAG_MS = 100;
/** A generator that falls behind by more than this sends less, and does not make up for it in a burst. */
const LONGEST_LAG_MS = 200;

export interface TrialPlan extends Size, Pick<NeighbourhoodPlan, 'tlsMakes'> {
  mix: Mix;
  /** Without the duplicates. */
  queriesPerSecond: number;
  /** Each message has a deflate flush and a write of its own. */
  writesEachMessage: boolean;
  warmUpSeconds: number;
  seconds: number;
}

/** All but the memory are for the measured seconds only. */
export interface TrialResult {
  queriesPerSecond: number;
  /** Of the planned rate. It falls when the load generator cannot keep up. */
  loadOffered: number;
  /** For each query and hit that the peers sent. What OSQH adds by UDP is cost, and no message. */
  cpuMicrosPerMessage: number;
  /** From a query to its hit. */
  medianMs: number;
  p99Ms: number;
  /** The median time that a message takes through the node, and so what each link of a path adds. */
  queryToLeafMs: number;
  queryToUltrapeerMs: number;
  hitByTcpMs: number;
  bytesPerSecond: number;
  udpBytesPerSecond: number;
  /** Shares of what a perfect node would have done. */
  hitsDelivered: number;
  /** Of the hits for OOB queries. */
  hitsByUdp: number;
  queriesToLeaves: number;
  queriesToUltrapeers: number;
  peakMemoryBytes: number;
}

/** The least of the three shares. */
export function deliveredShare(result: Omit<TrialResult, 'peakMemoryBytes'>): number {
  return Math.min(result.hitsDelivered, result.queriesToLeaves, result.queriesToUltrapeers);
}

function quantile(values: Iterable<number>, share: number): number {
  const sorted = Float64Array.from(values).sort();
  return sorted[Math.floor(sorted.length * share)] ?? NaN;
}

/** The workload against one node. */
export class Trial {
  readonly peers: Neighbourhood;

  private readonly clock = new SystemClock((error) => console.error(error));
  private readonly random = seededRandom(2);
  private readonly queriers = new Queriers(this.clock, (hit) => this.onHitByUdp(hit));
  private readonly workload: Workload;
  private readonly duplicatesDue = new Map<number, { query: Buffer; from: LoadPeer }>();
  private messagesSent = 0;

  // Times by the number of the query.
  private readonly sentAt: number[] = [];
  private readonly answeredAt = new Map<number, number>();
  private measuredFrom = Infinity;
  private measured = newMeasurements();

  constructor(private readonly plan: TrialPlan) {
    this.workload = new Workload(plan.leaves, plan.mix);
    this.peers = new Neighbourhood(this.clock, { ...plan, tlsShare: plan.mix.tlsShare }, this.workload);
    this.peers.onLeafMessage = (index, message) => this.onLeafMessage(index, message);
    this.peers.onUltrapeerMessage = (message) => this.onUltrapeerMessage(message);
  }

  /** Starts a node, measures it, and stops it. */
  static async run(start: () => Promise<Subject>, plan: TrialPlan): Promise<TrialResult> {
    const trial = await Trial.prepare(plan);
    let subject: Subject | undefined;
    try {
      subject = await start();
      await trial.peers.join(subject.address);
      return await trial.measure(subject);
    } finally {
      trial.close();
      await subject?.stop();
    }
  }

  static async prepare(plan: TrialPlan): Promise<Trial> {
    const trial = new Trial(plan);
    if (plan.mix.oobShare > 0) await trial.queriers.open();
    return trial;
  }

  /** The peers must have joined. */
  async measure({ pid }: Subject): Promise<TrialResult> {
    this.measuredFrom = Infinity;
    await sleep(SETTLE_MS);
    await this.sendFor(this.plan.warmUpSeconds);
    this.measuredFrom = this.sentAt.length;
    this.measured = newMeasurements();
    const before = this.meters(pid);
    await this.sendFor(this.plan.seconds);
    const after = this.meters(pid);
    const result = () => this.result((meter) => after[meter] - before[meter]);
    await this.drain(() => deliveredShare(result()) >= 1);
    return { ...result(), peakMemoryBytes: peakResidentBytes(pid) };
  }

  close(): void {
    this.peers.close();
    this.queriers.close();
    this.clock.stop();
  }

  /** Waits for what is still on its way. */
  private async drain(isComplete: () => boolean): Promise<void> {
    const { roundTrips, toLeaf, toUltrapeer } = this.measured;
    const start = performance.now();
    for (let arrived = 0, arrivedAt = start; !isComplete(); await sleep(250)) {
      const [now, count] = [performance.now(), roundTrips.size + toLeaf.length + toUltrapeer.length];
      if (count > arrived) [arrived, arrivedAt] = [count, now];
      if (now - arrivedAt > SILENCE_MS || now - start > LONGEST_DRAIN_MS) return;
    }
  }

  /** The queries come at random times, as from many independent searchers. */
  private async sendFor(seconds: number): Promise<void> {
    const { queriesPerSecond, writesEachMessage } = this.plan;
    const start = performance.now();
    for (let now = start, due = start; now < start + seconds * 1000; now = performance.now()) {
      for (due = Math.max(due, now - LONGEST_LAG_MS); due <= now;) {
        this.sendQuery();
        due -= (1000 * Math.log(1 - this.random.fraction())) / queriesPerSecond;
      }
      for (const peer of this.peers.ultrapeers) peer.flush();
      await sleep(Math.max(1, (writesEachMessage ? due : now + BATCH_MS) - performance.now()));
    }
  }

  private sendQuery(): void {
    const { random, plan } = this;
    const { ultrapeers } = this.peers;
    const number = this.sentAt.length;
    const isOob = random.fraction() < plan.mix.oobShare;
    const query = this.workload.nextQuery(isOob ? this.queriers.any(random) : undefined);
    if (isOob && getsHit(number) && number >= this.measuredFrom) this.measured.oobHitsDue++;
    const sender = randomBelow(random, ultrapeers.length);
    this.sentAt.push(performance.now());
    this.send(ultrapeers[sender], query);

    if (random.fraction() < plan.mix.duplicateShare) {
      const another = (sender + 1 + randomBelow(random, ultrapeers.length - 1)) % ultrapeers.length;
      this.duplicatesDue.set(number + Math.ceil((DUPLICATE_LAG_MS * plan.queriesPerSecond) / 1000), {
        query,
        from: ultrapeers[another],
      });
    }
    const duplicate = this.duplicatesDue.get(number);
    if (duplicate) this.send(duplicate.from, duplicate.query);
    this.duplicatesDue.delete(number);
  }

  private send(from: LoadPeer, message: Buffer): void {
    from.queue(message);
    this.messagesSent++;
  }

  private onLeafMessage(index: number, message: Buffer): void {
    const number = numberOf(message);
    // Now and then a query also matches another leaf by chance, in any node.
    if (kindOf(message) !== 'query' || this.workload.targets[number] !== index) return;
    const now = performance.now();
    if (number >= this.measuredFrom) this.measured.toLeaf.push(now - this.sentAt[number]);
    if (!getsHit(number)) return;
    const leaf = this.peers.leaves[index];
    this.answeredAt.set(number, now);
    this.send(leaf, this.workload.hitFor(message, leaf));
  }

  private onUltrapeerMessage(message: Buffer): void {
    const [kind, number] = [kindOf(message), numberOf(message)];
    if (number < this.measuredFrom) return;
    if (kind === 'query') this.measured.toUltrapeer.push(performance.now() - this.sentAt[number]);
    if (kind !== 'queryHit') return;
    this.measured.hitByTcp.push(performance.now() - this.answeredAt.get(number)!);
    this.onHit(message);
  }

  private onHitByUdp(hit: Buffer): void {
    if (numberOf(hit) >= this.measuredFrom) this.measured.byUdp.add(numberOf(hit));
    this.onHit(hit);
  }

  private onHit(hit: Buffer): void {
    const number = numberOf(hit);
    const { roundTrips } = this.measured;
    if (number >= this.measuredFrom && !roundTrips.has(number))
      roundTrips.set(number, performance.now() - this.sentAt[number]);
  }

  private meters(pid: number) {
    return {
      messages: this.messagesSent,
      tcpBytes: this.peers.all.reduce((sum, peer) => sum + peer.bytesRead, 0),
      udpBytes: this.queriers.bytesRead,
      cpu: cpuMicros(pid),
      seconds: performance.now() / 1000,
    };
  }

  private result(change: (meter: keyof ReturnType<Trial['meters']>) => number): Omit<TrialResult, 'peakMemoryBytes'> {
    const { roundTrips, toLeaf, toUltrapeer, hitByTcp, byUdp, oobHitsDue } = this.measured;
    const queries = Array.from({ length: this.sentAt.length - this.measuredFrom }, (_, at) => this.measuredFrom + at);
    const copiesDue = queries.filter(goesToUltrapeers).length * (this.plan.ultrapeers - 1);
    return {
      queriesPerSecond: queries.length / change('seconds'),
      loadOffered: queries.length / change('seconds') / this.plan.queriesPerSecond,
      cpuMicrosPerMessage: change('cpu') / change('messages'),
      medianMs: quantile(roundTrips.values(), 0.5),
      p99Ms: quantile(roundTrips.values(), 0.99),
      queryToLeafMs: quantile(toLeaf, 0.5),
      queryToUltrapeerMs: quantile(toUltrapeer, 0.5),
      hitByTcpMs: quantile(hitByTcp, 0.5),
      bytesPerSecond: (change('tcpBytes') + change('udpBytes')) / change('seconds'),
      udpBytesPerSecond: change('udpBytes') / change('seconds'),
      hitsDelivered: roundTrips.size / queries.filter(getsHit).length,
      hitsByUdp: byUdp.size / Math.max(1, oobHitsDue),
      queriesToLeaves: toLeaf.length / queries.length,
      queriesToUltrapeers: toUltrapeer.length / copiesDue,
    };
  }
}

/** Delays in milliseconds. A round trip is kept by its query's number, so that a hit which came twice counts once. */
function newMeasurements() {
  return {
    roundTrips: new Map<number, number>(),
    toLeaf: [] as number[],
    toUltrapeer: [] as number[],
    hitByTcp: [] as number[],
    byUdp: new Set<number>(),
    oobHitsDue: 0,
  };
}
