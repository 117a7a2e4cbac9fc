import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { SystemClock } from '../../src/base/clock.js';
import { randomBelow, seededRandom, systemRandom } from '../../src/base/random.js';
import { Ports } from '../../src/net/sockets/ports.js';
import { decodeDatagram } from '../../src/wire/datagram.js';
import { kindOf, markGuid, muidOf } from '../../src/wire/message.js';
import { encodeQrpUpdate } from '../../src/wire/qrp.js';
import { encodeClaim, parseVendor } from '../../src/wire/vendor.js';
import { LoadPeer } from './load-peer.js';
import { peerIp, type Subject } from './subjects.js';
import { getsHit, goesToUltrapeers, LEAVES, numberOf, ULTRAPEERS, Workload } from './workload.js';

/** Each ultrapeer writes what it has this often. */
export const SEND_EVERY_MS = 10;
const SETTLE_MS = 1500;
const DRAIN_MS = 3000;
const QUERIERS = 20;
const TOKEN = Buffer.from('bench-so');

export interface TrialPlan {
  queriesPerSecond: number;
  oob: boolean;
  warmUpSeconds: number;
  seconds: number;
}

/** All but the memory are for the measured seconds only. */
export interface TrialResult {
  /** Less than planned when the load generator could not keep up. */
  queriesPerSecond: number;
  cpuMicrosPerMessage: number;
  medianMs: number;
  p99Ms: number;
  tcpBytesPerSecond: number;
  udpBytesPerSecond: number;
  /** Shares of what a perfect node would have done. */
  hitsDelivered: number;
  queriesToLeaves: number;
  queriesToUltrapeers: number;
  peakMemoryBytes: number;
}

/** User and system time of all the process's threads. /proc counts it in hundredths of a second. */
function cpuMicros(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8')
    .replace(/^.*\) /s, '')
    .split(' ');
  return (Number(fields[11]) + Number(fields[12])) * 10_000;
}

function peakMemory(pid: number): number {
  return 1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]);
}

/** One run of the workload against one freshly started node. */
export class Trial {
  private readonly clock = new SystemClock((error) => console.error(error));
  private readonly workload = new Workload();
  private readonly random = seededRandom(2);
  private readonly ultrapeers: LoadPeer[] = [];
  private readonly leaves: LoadPeer[] = [];
  private readonly queriers: Ports[] = [];
  private readonly sentAt: number[] = [];
  /** By query number, so that a hit which came twice counts once. */
  private readonly delays = new Map<number, number>();
  private measuredFrom = Infinity;
  private readonly counts = { messagesSent: 0, udpBytes: 0, toLeaves: 0, toUltrapeers: 0 };

  constructor(
    private readonly subject: Subject,
    private readonly plan: TrialPlan,
  ) {}

  async run(): Promise<TrialResult> {
    try {
      await this.connect();
      await sleep(SETTLE_MS);
      await this.sendFor(this.plan.warmUpSeconds);
      this.measuredFrom = this.sentAt.length;
      const before = this.meters();
      await this.sendFor(this.plan.seconds);
      const after = this.meters();
      await sleep(DRAIN_MS);
      return this.result((meter) => after[meter] - before[meter]);
    } finally {
      for (const part of [...this.ultrapeers, ...this.leaves, ...this.queriers]) part.close();
      this.clock.stop();
    }
  }

  private async connect(): Promise<void> {
    const { address } = this.subject;
    for (let index = 0; index < ULTRAPEERS; index++) {
      const peer = await LoadPeer.connect(this.clock, address, peerIp(index), 'ultrapeer');
      peer.onMessage = (message) => this.onUltrapeerMessage(message);
      this.ultrapeers.push(peer);
    }
    for (let index = 0; index < LEAVES; index++) {
      const peer = await LoadPeer.connect(this.clock, address, peerIp(ULTRAPEERS + index), 'leaf');
      peer.onMessage = (message) => this.onLeafMessage(peer, index, message);
      for (const message of encodeQrpUpdate(this.workload.tableOf(index), undefined, () =>
        markGuid(systemRandom.bytes(16)),
      ))
        peer.queue(message);
      peer.flush();
      this.leaves.push(peer);
    }
    for (let index = 0; this.plan.oob && index < QUERIERS; index++) {
      const querier = await Ports.open({ ip: peerIp(index), port: 0 });
      querier.onDatagram((datagram) => this.onDatagram(querier, datagram));
      this.queriers.push(querier);
    }
  }

  private async sendFor(seconds: number): Promise<void> {
    const start = performance.now();
    const perMs = this.plan.queriesPerSecond / 1000;
    for (let sent = 0, now = start; now < start + seconds * 1000; now = performance.now()) {
      // A generator that falls behind sends less, and does not make up for it in a burst.
      for (const due = Math.min((now - start) * perMs, sent + 20 * SEND_EVERY_MS * perMs); sent < due; sent++) {
        const querier = this.queriers[randomBelow(this.random, QUERIERS)]?.address;
        this.ultrapeers[randomBelow(this.random, ULTRAPEERS)].queue(this.workload.nextQuery(querier));
        this.sentAt.push(now);
        this.counts.messagesSent++;
      }
      for (const peer of this.ultrapeers) peer.flush();
      await sleep(Math.max(1, now + SEND_EVERY_MS - performance.now()));
    }
  }

  private onLeafMessage(leaf: LoadPeer, index: number, message: Buffer): void {
    const number = numberOf(message);
    // Now and then a query also matches another leaf by chance, in any node.
    if (kindOf(message) !== 'query' || this.workload.targets[number] !== index) return;
    if (number >= this.measuredFrom) this.counts.toLeaves++;
    if (!getsHit(number)) return;
    leaf.queue(this.workload.hitFor(message, leaf.address, leaf.guid));
    this.counts.messagesSent++;
  }

  private onUltrapeerMessage(message: Buffer): void {
    if (kindOf(message) === 'queryHit') this.onHit(message);
    else if (kindOf(message) === 'query' && numberOf(message) >= this.measuredFrom) this.counts.toUltrapeers++;
  }

  private onDatagram(querier: Ports, datagram: Buffer): void {
    this.counts.udpBytes += datagram.length;
    const message = decodeDatagram(datagram);
    if (kindOf(message) === 'queryHit') return this.onHit(message);
    const vendor = kindOf(message) === 'vendor' ? parseVendor(message) : undefined;
    if (vendor?.kind !== 'indication') return;
    const claim = encodeClaim(muidOf(message), { count: vendor.count, token: TOKEN, acceptsCompression: true });
    querier.send(claim, this.subject.address, () => undefined);
    this.counts.messagesSent++;
  }

  private onHit(hit: Buffer): void {
    const number = numberOf(hit);
    if (number >= this.measuredFrom && !this.delays.has(number))
      this.delays.set(number, performance.now() - this.sentAt[number]);
  }

  private meters() {
    const tcpBytes = [...this.ultrapeers, ...this.leaves].reduce((sum, peer) => sum + peer.bytesRead, 0);
    return { ...this.counts, tcpBytes, cpu: cpuMicros(this.subject.pid), seconds: performance.now() / 1000 };
  }

  private result(change: (meter: keyof ReturnType<Trial['meters']>) => number): TrialResult {
    const queries = Array.from(
      { length: this.sentAt.length - this.measuredFrom },
      (_, index) => this.measuredFrom + index,
    );
    const delays = Float64Array.from(this.delays.values()).sort();
    return {
      queriesPerSecond: queries.length / change('seconds'),
      cpuMicrosPerMessage: change('cpu') / change('messagesSent'),
      medianMs: delays[Math.floor(delays.length / 2)] ?? NaN,
      p99Ms: delays[Math.floor(delays.length * 0.99)] ?? NaN,
      tcpBytesPerSecond: change('tcpBytes') / change('seconds'),
      udpBytesPerSecond: change('udpBytes') / change('seconds'),
      hitsDelivered: delays.length / queries.filter(getsHit).length,
      queriesToLeaves: this.counts.toLeaves / queries.length,
      queriesToUltrapeers: this.counts.toUltrapeers / (queries.filter(goesToUltrapeers).length * (ULTRAPEERS - 1)),
      peakMemoryBytes: peakMemory(this.subject.pid),
    };
  }
}
