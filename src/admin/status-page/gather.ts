import { printable } from '../../base/printable.js';
import type { Peer } from '../../routing/peer.js';
import type { UploadSnapshot } from '../../upload/snapshots.js';
import { formatEndpoint } from '../../wire/address.js';
import { dhtSummary } from '../dht-statistics.js';
import type { ManagedNode } from '../managed-node.js';
import { column, type Statistics } from '../statistics.js';
import type { History } from './history.js';
import type { HitOutcome, PageData, PeerRow, RangeName, UploadRow } from './page-data.js';
import { verdictOn } from './verdict.js';

export const MAX_USER_AGENT_LENGTH = 120;

export interface Watched {
  readonly node: Pick<ManagedNode, 'address' | 'clock' | 'core' | 'settings' | 'sharing'>;
  statistics(): Statistics;
}

export function gatherPageData(watched: Watched, history: History, range: RangeName): PageData {
  const { node } = watched;
  const statistics = watched.statistics();
  const { status, osqh, sharing } = statistics;
  const now = node.clock.now();
  const { version, uptimeMs, address, publicAddress, memoryBytes } = status;
  const { ultrapeers, maxUltrapeers, leaves, maxLeaves } = status;
  return {
    // Only what the page shows, since it has no login.
    status: { version, uptimeMs, address, publicAddress, memoryBytes, ultrapeers, maxUltrapeers, leaves, maxLeaves },
    verdict: verdictOn(status, node.core.ownAddress.outsidePort),
    problems: status.problems.map(({ what, remedy }) => ({ what, remedy })),
    osqh: {
      enabled: osqh.enabled,
      keptOffTcpBytes: osqh.bytesKeptOffTcp,
      udpWireBytes: osqh.udpWireBytes,
      relayedByTcpBytes: osqh.hits.relayedByTcp.bytes,
    },
    dht: statistics.dht && dhtSummary(statistics.dht),
    latest: history.latest,
    timeline: history.timeline(range),
    outcomes: outcomesOf(statistics),
    peers: node.core.peers.map((peer) => peerRow(peer, now)),
    sharing: sharing && { ...sharing, uploads: node.sharing?.uploads().map(uploadRow) ?? [] },
  };
}

/** Taken from the counters as they are, so that a new outcome or reason shows without a change here. */
function outcomesOf({ osqh, drops }: Statistics): HitOutcome[] {
  const reasons: Record<string, Record<string, number>> = {
    deliveredByUdp: column(osqh.delivery, 'messages'),
    relayedByTcp: osqh.tcpReasons,
    dropped: column(drops.hits, 'messages'),
  };
  return Object.entries(osqh.hits)
    .filter(([name]) => name !== 'received')
    .map(([name, { messages, bytes }]) => ({ name, hits: messages, bytes, reasons: reasons[name] ?? {} }));
}

const shownUserAgent = (userAgent = ''): string => printable(userAgent.slice(0, MAX_USER_AGENT_LENGTH));

function peerRow({ id, info, osqh, connectedAt, received, sent, link }: Peer, now: number): PeerRow {
  const features = { osqh, tls: info.tls, deflate: info.deflateIn || info.deflateOut };
  return {
    id,
    address: formatEndpoint(info.remote),
    role: info.role,
    userAgent: shownUserAgent(info.userAgent),
    features: Object.entries(features).flatMap(([name, isOn]) => (isOn ? name : [])),
    uptimeMs: Math.round(now - connectedAt),
    receivedBytes: received.bytes,
    sentBytes: sent.bytes,
    queuedBytes: link?.queuedBytes ?? 0,
  };
}

function uploadRow({ file, ip, userAgent, bytes, sentBytes, bytesPerSecond, ageMs }: UploadSnapshot): UploadRow {
  return { file: printable(file), ip, userAgent: shownUserAgent(userAgent), bytes, sentBytes, bytesPerSecond, ageMs };
}
