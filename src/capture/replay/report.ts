import type { Histogram } from 'node:perf_hooks';
import { type Tally, total } from '../../base/tally.js';
import type { Volume } from '../../base/volume.js';
import { fallbacksOf } from '../../routing/hits/hit-stats.js';
import { formatEndpoint } from '../../wire/address.js';
import type { Census } from '../packets/census.js';
import type { Figures } from './figures.js';
import type { NodeFilter } from './node-filter.js';
import type { NodeAddress } from './node-finder.js';
import type { NodeReplay, ReplayModel } from './node-replay.js';
import { notesOn } from './notes.js';
import type { Reading } from './reading.js';

/** What `osqh replay --json` prints. */
export interface ReplayReport extends Figures {
  notes: string[];
}

export const formatNodeAddress = ({ ip, port }: NodeAddress): string => (port ? formatEndpoint({ ip, port }) : ip);

const column = <Kind extends string>(volumes: Record<Kind, Volume>, field: keyof Volume): Tally<Kind> =>
  Object.fromEntries(Object.entries<Volume>(volumes).map(([kind, volume]) => [kind, volume[field]])) as Tally<Kind>;

function delaysOf(waits: Histogram): ReplayReport['addedDelayMs'] {
  const toMs = (value: number): number => Math.round(value / 1000);
  if (waits.count === 0) return null;
  return { median: toMs(waits.percentile(50)), p95: toMs(waits.percentile(95)), max: toMs(waits.max) };
}

export interface ReplayParts {
  reading: Reading;
  census: Census;
  filter: NodeFilter;
  replay: NodeReplay;
  model: ReplayModel;
}

export function buildReport(parts: ReplayParts): ReplayReport {
  const figures = figuresOf(parts);
  return { ...figures, notes: notesOn(figures) };
}

function figuresOf({ reading, census, filter, replay, model }: ReplayParts): Figures {
  const { queriers, links } = replay;
  const { outcomes, tcpReasons, acknowledged } = replay.core.stats.hits;
  const { deliveredByUdp } = outcomes;
  const sentOnly = {
    messages: deliveredByUdp.messages - acknowledged.messages,
    bytes: deliveredByUdp.bytes - acknowledged.bytes,
  };
  const { messages, fragments, roundTrip } = replay.core.reliable.stats;
  const { hitBytesPlain, hitBytesSent } = replay.core.hits.shortcut.stats;
  const [receivedBytes, sentBytes] = [total(column(replay.received, 'bytes')), total(column(replay.sent, 'bytes'))];
  const saved = replay.hitBytesWithoutOsqh - outcomes.relayedByTcp.bytes;
  // A node that ran OSQH has made the saving already, and it must not be taken off a second time.
  const hitBytesNotRelayed = Math.max(0, replay.oobHitBytes.toRelay - replay.oobHitBytes.captured);
  const withoutOsqh = receivedBytes + sentBytes + hitBytesNotRelayed - replay.announcementBytes;
  const dropped = outcomes.unclaimed.bytes + outcomes.declined.bytes + outcomes.queryDone.bytes;
  return {
    ...reading,
    links: { ...reading.links, ofOtherHosts: filter.otherLinks },
    tcpMessages: column(census.tcpMessages, 'messages'),
    tcpMessageBytes: column(census.tcpMessages, 'bytes'),
    udpMessages: column(census.udpMessages, 'messages'),
    hitEntries: census.hitEntries,
    node: {
      addresses: filter.node.map(formatNodeAddress),
      found: filter.found,
      userAgent: replay.identity?.userAgent ?? '',
      role: links.asLeaf === links.ultrapeers + links.leaves ? 'leaf' : 'ultrapeer',
      runsOsqh: replay.identity?.osqh === true || replay.announcementBytes > 0,
      ultrapeerLinks: links.ultrapeers,
      leafLinks: links.leaves,
      receivedBytes,
      sentBytes,
      hitBytesNotRelayed,
    },
    model: { claimer: model.claimer, loss: model.loss, roundTripMs: model.roundTripMs, seed: model.seed },
    queries: replay.queries,
    tcpBytes: {
      withoutOsqh,
      withOsqh: withoutOsqh - saved,
      saved,
      // A hit is also lost if its link closes while it waits.
      savedByDropping: Math.max(Math.min(saved, dropped), saved - deliveredByUdp.bytes),
    },
    relayedHitBytes: {
      captured: replay.sent.queryHit.bytes,
      withoutOsqh: replay.hitBytesWithoutOsqh,
      withOsqh: outcomes.relayedByTcp.bytes,
    },
    udp: { sent: queriers.sent, received: queriers.received, savedByCompression: hitBytesPlain - hitBytesSent },
    udpWireBytes: queriers.sent.bytes + queriers.received.bytes,
    hits: {
      received: replay.received.queryHit,
      outcomes: { ...outcomes, notReplayed: replay.ownSearchHits },
      tcpReasons,
      delivery: { acknowledged, sentOnly },
      fallbacks: fallbacksOf({ tcpReasons }),
      atQuerier: queriers.hits,
    },
    reliableUdp: { messages, fragments, roundTrip, loss: replay.measuredLoss },
    addedDelayMs: delaysOf(replay.waits),
  };
}
