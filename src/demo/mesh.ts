import { SystemClock } from '../base/clock.js';
import { silentLog } from '../base/log.js';
import { systemRandom } from '../base/random.js';
import type { Delivery } from '../client/search-result.js';
import { Search } from '../client/search.js';
import { UltrapeerNode } from '../node.js';
import type { TcpReason } from '../routing/hits/hit-stats.js';
import type { TraceEvent } from '../routing/hits/trace.js';
import { defaultSettings } from '../settings/declarations.js';
import { formatEndpoint } from '../wire/address.js';
import { DEMO_FILES, DEMO_HITS, DEMO_WORDS, startResponder } from './responder.js';

export const NAMES = ['A', 'B', 'C'];
/** For each of the two runs, which keeps the demo within its 15 s even when it fails. */
const TIME_LIMIT_MS = 7000;
const POLL_MS = 5;

export interface DemoRun {
  resultsSent: number;
  resultsReceived: number;
  resultsBy: Record<Delivery, number>;
  /** Hit messages that the ultrapeers sent over TCP, before the links deflate them. */
  tcpHitBytes: number;
  /** All that the ultrapeers wrote to their sockets during the search, deflated. */
  tcpBytes: number;
  /** Indications, claims, hits and exhaustions, without UDP and IP headers. */
  udpBytes: number;
  /** All of the exchange, both ways, with acknowledgements and headers. */
  udpWireBytes: number;
  /** What each ultrapeer sent and received: TCP deflated, and UDP as `udpWireBytes`. */
  bytesOf: Record<string, number>;
  datagramsLost: number;
}

type Meters = Record<'tcpHitBytes' | 'tcpBytes' | 'udpBytes' | 'udpWireBytes' | 'allBytes', number>;

function metersOf({ core: { stats, hits } }: UltrapeerNode): Meters {
  const { udpBytes, udpWireBytes } = hits.shortcut.stats;
  return {
    tcpHitBytes: stats.tcpOut.queryHit.bytes,
    tcpBytes: stats.socketBytes.written,
    udpBytes: udpBytes + stats.udpIn.vendor.bytes,
    udpWireBytes,
    allBytes: stats.socketBytes.written + stats.socketBytes.read + udpWireBytes,
  };
}

const FALLBACK_WORDS: Partial<Record<TcpReason, string>> = {
  offerUnacknowledged: ', since its offer was never acknowledged',
  noClaim: ', since no claim came by its deadline',
  hitUnacknowledged: ', since the UDP copy was not acknowledged by its deadline',
  passedOver: ', since the shortcut has failed for this search',
  decidedEarlier: ', as the ultrapeer before it decided',
  unreachable: ', since UDP does not reach the searcher',
};

function describe(event: TraceEvent): string {
  switch (event.event) {
    case 'buffered':
      return `keeps a hit off TCP and buffers it (${event.entries} results, ${event.bytes} bytes)`;
    case 'indication':
      return `offers ${event.count} results to the searcher by UDP (LIME/12)`;
    case 'claim':
      return `gets the searcher's claim for up to ${event.count} (LIME/11)`;
    case 'delivered':
      return `has a hit acknowledged that it sent by UDP, with the claim's token and deflated to ${event.udpBytes} bytes`;
    case 'exhaustion':
      return 'says that no more are buffered (GTKG/11)';
    case 'relayedByTcp':
      return `relays a hit by TCP (${event.entries} results, ${event.bytes} bytes)${FALLBACK_WORDS[event.reason] ?? ''}`;
    case 'dropped':
      return `drops a hit (${event.reason})`;
  }
}

/** One search along searcher - A - B - C - responder, over real sockets on loopback. */
export class DemoMesh {
  private readonly clock = new SystemClock((error) => console.error(error));
  private readonly nodes: UltrapeerNode[] = [];
  private readonly deadline: number;
  private datagramsLost = 0;
  private readonly stops: (() => Promise<void>)[] = [];

  constructor(
    private readonly osqh: boolean,
    /** The share of the searcher's datagrams that is lost, each way. */
    private readonly loss: number,
    private readonly onStep: (atMs: number, who: string, what: string) => void,
  ) {
    this.deadline = this.clock.now() + TIME_LIMIT_MS;
  }

  async run(): Promise<DemoRun> {
    try {
      await this.startNodes();
      return await this.search();
    } finally {
      await Promise.all([...this.stops.map((stop) => stop()), ...this.nodes.map((node) => node.stop())]);
      this.clock.stop();
    }
  }

  private async startNodes(): Promise<void> {
    const settings = { ...defaultSettings(), host: '127.0.0.1', port: 0, tls: false, osqh: this.osqh };
    while (this.nodes.length < NAMES.length) {
      const previous = this.nodes.at(-1)?.address;
      const node = await UltrapeerNode.start({ ...settings }, silentLog);
      this.nodes.push(node);
      if (previous) await node.connect({ host: previous.ip, port: previous.port });
    }
  }

  private async search(): Promise<DemoRun> {
    const { clock, nodes } = this;
    const [first, last] = [nodes[0]!, nodes.at(-1)!];
    let startedAt = 0;
    const step = (who: string, what: string): void => this.onStep(clock.now() - startedAt, who, what);
    nodes.forEach((node, index) => node.core.onTrace((event) => step(NAMES[index]!, describe(event))));

    const responder = await startResponder(last.address, clock, (hops) =>
      step(
        'responder',
        `gets the query after ${hops} ultrapeers, ignores its OOB flag, and answers with ${DEMO_HITS} hits by TCP`,
      ),
    );
    this.stops.push(() => responder.close());
    await this.until(() => last.core.peers.every((peer) => peer.qrp) && this.linksAreQuiet());

    const missing = new Set(DEMO_FILES.map(({ sha1 }) => sha1));
    const resultsBy = { tcp: 0, oob: 0, osqh: 0 };
    const search = await Search.start({
      ...{ clock, random: systemRandom, ultrapeer: first.address, terms: [{ text: DEMO_WORDS, sha1s: [] }], oob: true },
      losesDatagram: () => {
        if (systemRandom.fraction() >= this.loss) return false;
        this.datagramsLost++;
        step('network', 'loses a datagram');
        return true;
      },
      onResult: ({ sha1, via }) => sha1 && missing.delete(sha1) && resultsBy[via]++,
    });
    this.stops.push(() => search.stop());
    startedAt = clock.now();
    const before = nodes.map(metersOf);
    const where = search.oobAddress
      ? `by UDP at ${formatEndpoint(search.oobAddress)}`
      : 'by TCP, since UDP does not get through';
    step('searcher', `asks A for "${DEMO_WORDS}", and for the hits ${where}`);
    await this.until(() => missing.size === 0 && this.linksAreQuiet());
    const resultsReceived = DEMO_FILES.length - missing.size;
    step(
      'searcher',
      `has ${resultsReceived} of ${DEMO_FILES.length} results: ${resultsBy.tcp} by TCP, ${resultsBy.osqh} by OSQH`,
    );

    const spent = (name: keyof Meters): number[] =>
      nodes.map((node, index) => metersOf(node)[name] - before[index]![name]);
    const sum = (name: keyof Meters): number => spent(name).reduce((total, bytes) => total + bytes);
    return {
      resultsSent: DEMO_FILES.length,
      resultsReceived,
      resultsBy,
      tcpHitBytes: sum('tcpHitBytes'),
      tcpBytes: sum('tcpBytes'),
      udpBytes: sum('udpBytes'),
      udpWireBytes: sum('udpWireBytes'),
      bytesOf: Object.fromEntries(spent('allBytes').map((bytes, index) => [NAMES[index]!, bytes])),
      datagramsLost: this.datagramsLost,
    };
  }

  private linksAreQuiet(): boolean {
    return this.nodes.every(
      ({ core }) => core.hits.shortcut.active.size === 0 && core.peers.every(({ link }) => !link?.queuedBytes),
    );
  }

  /** Gives up at the deadline, and the missing results then tell of it. */
  private async until(condition: () => boolean): Promise<void> {
    while (!condition() && this.clock.now() < this.deadline)
      await new Promise<void>((resolve) => this.clock.after(POLL_MS, resolve));
  }
}
