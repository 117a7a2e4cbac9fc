// The node's counters as plain JSON. The console, the metrics and the library all read these, so they cannot disagree.
import type { Problem } from '../base/problems.js';
import { emptyTally, type Tally, total } from '../base/tally.js';
import { VERSION } from '../base/version.js';
import { CLAIM_TIME_BUCKETS } from '../osqh/stats.js';
import { type Fallback, fallbacksOf, type HitDropReason, type TcpReason } from '../routing/hits/hit-stats.js';
import type { BlocklistStatus } from '../net/blocklists/blocklists.js';
import type { DhtStatistics } from '../net/dht/dht-service.js';
import type { CapsSnapshot } from '../net/caps/snapshot.js';
import type { Volume } from '../base/volume.js';
import type { TcpReachability, UdpReachability } from '../routing/hosts/reachability.js';
import type { CloseReason, DropReason, RefusalReason, Stats, Traffic } from '../routing/stats.js';
import type { ReliableStats } from '../udp/stats.js';
import type { SharingStats } from '../upload/file-sharing.js';
import { formatEndpoint } from '../wire/address.js';
import type { ManagedNode } from './managed-node.js';

const CONSOLE_REFUSALS = ['tooManySessions', 'lineTooLong', 'http', 'wrongToken', 'loginTimeout'] as const;

export type ConsoleRefusal = (typeof CONSOLE_REFUSALS)[number];

export const noConsoleRefusals = (): Tally<ConsoleRefusal> => emptyTally(CONSOLE_REFUSALS);

export interface Status {
  version: string;
  uptimeMs: number;
  address: string;
  publicAddress: string | null;
  guid: string;
  /** What is wrong right now, oldest first. */
  problems: Problem[];
  reachability: { tcp: TcpReachability; udp: UdpReachability };
  ultrapeers: number;
  maxUltrapeers: number;
  leaves: number;
  maxLeaves: number;
  routes: number;
  maxRoutes: number;
  knownHosts: number;
  caps: CapsSnapshot;
  blocklists: BlocklistStatus[];
  /** What came of `--map-port`, in words. Null without that flag. */
  portMapping: string | null;
  /** Of the whole process. Null while the system cannot say. */
  memoryBytes: number | null;
  cpuMs: number;
}

export interface ReliableUdpStatistics extends Omit<ReliableStats, 'countRoundTrip'> {
  /** The share of datagrams lost each way in the last minutes, from 0 to 1. Null when nothing was acknowledged. */
  loss: number | null;
  /** So much is lost that hits which nobody would acknowledge stay on TCP. */
  lossy: boolean;
}

export interface OsqhStatistics {
  enabled: boolean;
  /** `received` is always the sum of the other four. */
  hits: Record<'received' | 'deliveredByUdp' | 'relayedByTcp' | 'buffered' | 'dropped', Volume>;
  /** The hits delivered by UDP: those that the querier confirmed, and those that were only sent. */
  delivery: Record<'acknowledged' | 'sentOnly', Volume>;
  tcpReasons: Tally<TcpReason>;
  /** Those of `tcpReasons` that befell a hit after it had waited in a buffer. */
  fallbacks: Tally<Fallback>;
  reliableUdp: ReliableUdpStatistics;
  /** The hits delivered by UDP, at the size that the next TCP link would have carried before its compression. */
  bytesKeptOffTcp: number;
  /** What that cost: all of the exchange, both ways, with acknowledgements and IP headers. */
  udpWireBytes: number;
  udpBytes: number;
  udpDatagrams: number;
  compression: { plainBytes: number; sentBytes: number };
  buffers: number;
  indications: number;
  retransmissions: number;
  claims: number;
  repeatedClaims: number;
  refusedClaims: number;
  exhaustions: number;
  /** The buckets are not cumulative, and the last has no bound. */
  timeToClaim: { sumMs: number; maxMs: number; buckets: { upToMs: number | null; claims: number }[] };
}

export interface TrafficStatistics {
  tcp: { in: Traffic; out: Traffic };
  udp: { in: Traffic; out: Traffic };
  /** What the links' sockets carried, compressed. */
  socketBytes: { in: number; out: number };
  events: Stats['events'];
  /** `relayed` is the part of the hits delivered by UDP that went to GUESS queriers. */
  guess: Stats['guess'] & { relayed: Volume };
}

export interface DropStatistics {
  hits: Record<HitDropReason, Volume>;
  messages: Tally<DropReason>;
  connections: Tally<RefusalReason>;
  links: Tally<CloseReason>;
  console: Tally<ConsoleRefusal>;
}

/** Counters run from the start of the node. Each part is the JSON form of the console command of that name. */
export interface Statistics {
  status: Status;
  osqh: OsqhStatistics;
  traffic: TrafficStatistics;
  drops: DropStatistics;
  /** Null when the node shares no files. */
  sharing: SharingStats | null;
  /** Null when the DHT is off. */
  dht: DhtStatistics | null;
}

export function statisticsOf(node: ManagedNode, consoleRefusals: Tally<ConsoleRefusal>): Statistics {
  const { tcpIn, tcpOut, udpIn, udpOut, socketBytes, events, guess, hits, drops, refusals, closes } = structuredClone(
    node.core.stats,
  );
  const { relayedByTcp, deliveredByUdp, ...droppedHits } = hits.outcomes;
  const { active, stats: shortcut } = node.core.hits.shortcut;
  const { loss, isOwnUdpLossy } = node.core.reliable.lossMeter.recount();
  const { sumMs, maxMs, buckets } = shortcut.timeToClaim;
  return {
    status: statusOf(node),
    osqh: {
      enabled: node.settings.osqh,
      hits: {
        received: hits.received,
        deliveredByUdp,
        relayedByTcp,
        buffered: hits.buffered,
        dropped: totalVolume(droppedHits),
      },
      delivery: {
        acknowledged: hits.acknowledged,
        sentOnly: {
          messages: deliveredByUdp.messages - hits.acknowledged.messages,
          bytes: deliveredByUdp.bytes - hits.acknowledged.bytes,
        },
      },
      tcpReasons: hits.tcpReasons,
      fallbacks: fallbacksOf(hits),
      reliableUdp: { ...structuredClone(node.core.reliable.stats), loss: loss ?? null, lossy: isOwnUdpLossy },
      bytesKeptOffTcp: deliveredByUdp.bytes - hits.guess.bytes,
      udpWireBytes: shortcut.udpWireBytes,
      udpBytes: shortcut.udpBytes,
      udpDatagrams: shortcut.udpDatagrams,
      compression: { plainBytes: shortcut.hitBytesPlain, sentBytes: shortcut.hitBytesSent },
      buffers: active.size,
      indications: shortcut.indications,
      retransmissions: shortcut.retransmissions,
      claims: shortcut.claims,
      repeatedClaims: shortcut.repeatedClaims,
      refusedClaims: shortcut.refusedClaims,
      exhaustions: shortcut.exhaustions,
      timeToClaim: {
        sumMs,
        maxMs,
        buckets: CLAIM_TIME_BUCKETS.map((bound, at) => ({
          upToMs: bound < Infinity ? bound : null,
          claims: buckets[at]!,
        })),
      },
    },
    traffic: {
      tcp: { in: tcpIn, out: tcpOut },
      udp: { in: udpIn, out: udpOut },
      socketBytes: { in: socketBytes.read, out: socketBytes.written },
      events,
      guess: { ...guess, relayed: hits.guess },
    },
    drops: {
      hits: droppedHits,
      messages: drops,
      connections: refusals,
      links: closes,
      console: { ...consoleRefusals },
    },
    sharing: node.sharing?.stats() ?? null,
    dht: node.dht?.stats() ?? null,
  };
}

/** One field of each volume, under the same names. */
export function column(volumes: Readonly<Record<string, Volume>>, field: keyof Volume): Record<string, number> {
  return Object.fromEntries(Object.entries(volumes).map(([name, volume]) => [name, volume[field]]));
}

export function totalVolume(volumes: Readonly<Record<string, Volume>>): Volume {
  return { messages: total(column(volumes, 'messages')), bytes: total(column(volumes, 'bytes')) };
}

function statusOf({ core, settings, clock, address, startedAt, caps, blocklists, portMapper }: ManagedNode): Status {
  const publicAddress = core.ownAddress.public;
  const { user, system } = process.cpuUsage();
  return {
    version: VERSION,
    uptimeMs: Math.round(clock.now() - startedAt),
    address: formatEndpoint(address),
    publicAddress: publicAddress ? formatEndpoint(publicAddress) : null,
    guid: core.guid.toString('hex'),
    problems: core.problems.current,
    reachability: { tcp: core.reachability.tcp, udp: core.reachability.udp },
    ultrapeers: core.ultrapeers.size,
    maxUltrapeers: settings.maxUltrapeers,
    leaves: core.leaves.size,
    maxLeaves: settings.maxLeaves,
    routes: core.routes.size,
    maxRoutes: settings.maxRoutes,
    knownHosts: core.discovery.hosts.size,
    caps,
    blocklists: blocklists?.status ?? [],
    portMapping: portMapper?.state ?? null,
    memoryBytes: residentBytes(),
    cpuMs: Math.round((user + system) / 1000),
  };
}

function residentBytes(): number | null {
  try {
    return process.memoryUsage.rss();
  } catch {
    // It opens a file in /proc, and the node may be out of descriptors just when its operator looks.
    return null;
  }
}
