import type { Histogram } from 'node:perf_hooks';
import { type Tally, total } from '../../base/tally.js';
import type { HitOutcome, TcpReason } from '../../routing/hits/hit-stats.js';
import type { Volume } from '../../base/volume.js';
import { formatEndpoint } from '../../wire/address.js';
import { MESSAGE_KINDS, type MessageKind } from '../../wire/message.js';
import type { ClaimerName } from '../claimer-names.js';
import type { Census, Frames } from '../packets/census.js';
import type { NodeFilter } from './node-filter.js';
import type { NodeAddress } from './node-finder.js';
import type { NodeReplay, ReplayModel } from './node-replay.js';
import type { UdpVolume } from './queriers.js';

export interface CaptureFacts {
  format: 'pcap' | 'pcapng';
  durationMs: number;
  /** Why reading stopped before the end of the input. */
  damage: string | null;
}

/** What `osqh replay --json` prints. docs/replay.md explains each field. */
export interface ReplayReport {
  capture: CaptureFacts & Frames & { packetsRead: number };
  skipped: Census['skipped'];
  links: { plain: number; deflated: number; ofOtherHosts: number; bytes: number };
  tcpMessages: Tally<MessageKind>;
  tcpMessageBytes: Tally<MessageKind>;
  udpMessages: Tally<MessageKind>;
  hitEntries: number;
  node: {
    addresses: string[];
    found: 'given' | 'handshakes' | 'guess';
    userAgent: string;
    role: 'ultrapeer' | 'leaf';
    runsOsqh: boolean;
    ultrapeerLinks: number;
    leafLinks: number;
    receivedBytes: number;
    sentBytes: number;
  };
  model: { claimer: ClaimerName; loss: number; roundTripMs: number; seed: number };
  queries: { distinct: number; oob: number };
  tcpBytes: { withoutOsqh: number; withOsqh: number; saved: number; savedByDropping: number };
  relayedHitBytes: { captured: number; withoutOsqh: number; withOsqh: number };
  udp: { sent: UdpVolume; received: UdpVolume; savedByCompression: number };
  hits: {
    received: Volume;
    outcomes: Record<HitOutcome | 'notReplayed', Volume>;
    tcpReasons: Tally<TcpReason>;
    atQuerier: { accepted: number; rejected: number; lost: number };
  };
  addedDelayMs: { median: number; p95: number; max: number } | null;
}

export const formatNodeAddress = ({ ip, port }: NodeAddress): string => (port ? formatEndpoint({ ip, port }) : ip);

const column = (volumes: Record<MessageKind, Volume>, field: keyof Volume): Tally<MessageKind> =>
  Object.fromEntries(MESSAGE_KINDS.map((kind) => [kind, volumes[kind][field]])) as Tally<MessageKind>;

function delaysOf(waits: Histogram): ReplayReport['addedDelayMs'] {
  const toMs = (value: number): number => Math.round(value / 1000);
  if (waits.count === 0) return null;
  return { median: toMs(waits.percentile(50)), p95: toMs(waits.percentile(95)), max: toMs(waits.max) };
}

export interface ReplayParts {
  facts: CaptureFacts;
  census: Census;
  filter: NodeFilter;
  replay: NodeReplay;
  model: ReplayModel;
}

export function buildReport({ facts, census, filter, replay, model }: ReplayParts): ReplayReport {
  const { queriers, links } = replay;
  const { outcomes, tcpReasons } = replay.core.stats.hits;
  const { hitBytesPlain, hitBytesSent } = replay.core.hits.shortcut.stats;
  const [receivedBytes, sentBytes] = [total(column(replay.received, 'bytes')), total(column(replay.sent, 'bytes'))];
  const saved = replay.hitBytesWithoutOsqh - outcomes.relayedByTcp.bytes;
  const dropped = outcomes.unclaimed.bytes + outcomes.declined.bytes + outcomes.queryDone.bytes;
  return {
    capture: { ...facts, ...census.all, packetsRead: census.read.packets },
    skipped: census.skipped,
    links: { ...census.links, ofOtherHosts: filter.otherLinks, bytes: census.linkBytes },
    tcpMessages: column(census.tcpMessages, 'messages'),
    tcpMessageBytes: column(census.tcpMessages, 'bytes'),
    udpMessages: column(census.udpMessages, 'messages'),
    hitEntries: census.hitEntries,
    node: {
      addresses: filter.node.map(formatNodeAddress),
      found: filter.found,
      userAgent: replay.identity?.userAgent ?? '',
      role: links.asLeaf === links.ultrapeers + links.leaves ? 'leaf' : 'ultrapeer',
      runsOsqh: replay.identity?.osqh ?? false,
      ultrapeerLinks: links.ultrapeers,
      leafLinks: links.leaves,
      receivedBytes,
      sentBytes,
    },
    model: { claimer: model.claimer, loss: model.loss, roundTripMs: model.roundTripMs, seed: model.seed },
    queries: replay.queries,
    tcpBytes: {
      withoutOsqh: receivedBytes + sentBytes,
      withOsqh: receivedBytes + sentBytes - saved,
      saved,
      savedByDropping: Math.min(saved, dropped),
    },
    relayedHitBytes: {
      captured: replay.sent.queryHit.bytes,
      withoutOsqh: replay.hitBytesWithoutOsqh,
      withOsqh: outcomes.relayedByTcp.bytes,
    },
    udp: { sent: queriers.sent, received: queriers.received, savedByCompression: hitBytesPlain - hitBytesSent },
    hits: {
      received: replay.received.queryHit,
      outcomes: { ...outcomes, notReplayed: replay.ownSearchHits },
      tcpReasons,
      atQuerier: queriers.hits,
    },
    addedDelayMs: delaysOf(replay.waits),
  };
}
