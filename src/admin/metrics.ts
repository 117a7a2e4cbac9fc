import type { CapsSnapshot } from '../net/caps/snapshot.js';
import { keyOf } from '../settings/names.js';
import type { DhtStatistics } from '../net/dht/dht-service.js';
import type { SharingStats } from '../upload/file-sharing.js';
import {
  column,
  type OsqhStatistics,
  type ReliableUdpStatistics,
  type Statistics,
  type TrafficStatistics,
} from './statistics.js';

type Sample = { labels?: Record<string, string>; value: number; suffix?: string };

/** A name that ends in `_total` is a counter. Any other is a gauge, unless `type` says otherwise. */
type Metric = [name: string, help: string, samples: number | Sample[], type?: 'histogram' | 'summary'];

const snakeCase = (name: string): string => keyOf(name).replaceAll('-', '_');

function by(label: string, values: Readonly<Record<string, number>>, others: Record<string, string> = {}): Sample[] {
  return Object.entries(values).map(([name, value]) => ({ labels: { ...others, [label]: snakeCase(name) }, value }));
}

/** Prometheus's text format. No label comes from the network, so none needs escaping and their number is fixed. */
export function formatMetrics(statistics: Statistics): string {
  const { osqh, traffic, sharing } = statistics;
  const metrics = [
    ...nodeMetrics(statistics),
    ...capsMetrics(statistics.status.caps),
    ...trafficMetrics(traffic),
    ...osqhMetrics(osqh),
    ...reliableUdpMetrics(osqh.reliableUdp),
    ...(sharing ? sharingMetrics(sharing) : []),
    ...(statistics.dht ? dhtMetrics(statistics.dht) : []),
  ];
  const lines = metrics.flatMap(([name, help, samples, type]) => [
    `# HELP osqh_${name} ${help}`,
    `# TYPE osqh_${name} ${type ?? (name.endsWith('_total') ? 'counter' : 'gauge')}`,
    ...(typeof samples === 'number' ? [{ value: samples }] : samples).map((sample) => sampleLine(name, sample)),
  ]);
  return `${lines.join('\n')}\n`;
}

function sampleLine(name: string, { labels = {}, value, suffix = '' }: Sample): string {
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${text}"`);
  return `osqh_${name}${suffix}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value}`;
}

function nodeMetrics({ status, drops }: Statistics): Metric[] {
  const reachable = Object.entries(status.reachability).flatMap(([transport, state]) =>
    by('state', { [state]: 1 }, { transport }),
  );
  const problemKinds: Record<string, number> = {};
  for (const { kind } of status.problems) problemKinds[kind] = (problemKinds[kind] ?? 0) + 1;
  return [
    ['build_info', 'The version that is running', [{ labels: { version: status.version }, value: 1 }]],
    ['uptime_seconds', 'Time since the node started', status.uptimeMs / 1000],
    ['resident_memory_bytes', 'Resident memory of the process', status.memoryBytes ?? NaN],
    ['cpu_seconds_total', 'CPU time of the process', status.cpuMs / 1000],
    ['problems', 'Things that are wrong right now; status names each, with its remedy', status.problems.length],
    ['problems_by_kind', 'The same by kind; a kind is listed only while it has a problem', by('kind', problemKinds)],
    ['reachability', 'What the node knows of being reachable', reachable],
    ['peers', 'Open links', by('role', { ultrapeer: status.ultrapeers, leaf: status.leaves })],
    ['peer_slots', 'Most links allowed', by('role', { ultrapeer: status.maxUltrapeers, leaf: status.maxLeaves })],
    ['routes', 'Queries in the route table', status.routes],
    ['known_hosts', 'Ultrapeers in the host cache', status.knownHosts],
    ['dropped_hits_total', 'Hits dropped', by('reason', column(drops.hits, 'messages'))],
    ['dropped_messages_total', 'Messages other than hits that were dropped', by('reason', drops.messages)],
    ['refused_connections_total', 'Connections that did not become links', by('reason', drops.connections)],
    ['closed_links_total', 'Links that ended', by('reason', drops.links)],
    ['console_refusals_total', 'Console sessions and logins refused', by('reason', drops.console)],
  ];
}

function capsMetrics(caps: CapsSnapshot): Metric[] {
  const { bandwidth, udpRate, uploadRate, thisMonth } = caps;
  const wire = [...by('kind', caps.received, { direction: 'in' }), ...by('kind', caps.sent, { direction: 'out' })];
  return [
    ['wire_bytes_total', 'All traffic, with the headers of IP, TCP, UDP and TLS', wire],
    ['cap_bytes_per_second', 'The caps in force; 0 is none', by('cap', { bandwidth, udpRate, uploadRate })],
    [
      'month_bytes',
      'All traffic of this calendar month',
      by('direction', { in: thisMonth.received, out: thisMonth.sent }),
    ],
    ['monthly_quota_bytes', 'The quota for both directions together; 0 is none', caps.monthlyQuota],
    ['resting', '1 while the quota is used up', Number(caps.resting)],
  ];
}

function trafficMetrics({ tcp, udp, socketBytes, events, guess }: TrafficStatistics): Metric[] {
  const flows = (field: 'messages' | 'bytes'): Sample[] =>
    Object.entries({ tcp, udp }).flatMap(([transport, directions]) =>
      Object.entries(directions).flatMap(([direction, kinds]) =>
        by('type', column(kinds, field), { transport, direction }),
      ),
    );
  return [
    ['messages_total', 'Gnutella messages', flows('messages')],
    ['message_bytes_total', 'Bytes of those messages, without link compression', flows('bytes')],
    ['link_bytes_total', "Bytes through the links' sockets, compressed", by('direction', socketBytes)],
    ['events_total', 'Routing events', by('event', events)],
    ['guess_queries_total', 'Queries that came by UDP', by('outcome', guess.queries)],
    ['guess_key_requests_total', 'Pings that asked for a GUESS query key', by('outcome', guess.keyRequests)],
    ['guess_hits_total', "Hits sent to GUESS queriers, the node's own included", by('delivery', guess.hits)],
    ['guess_relayed_bytes_total', "Bytes of the leaves' hits among those", guess.relayed.bytes],
  ];
}

function osqhMetrics(osqh: OsqhStatistics): Metric[] {
  const { received, buffered, ...ended } = osqh.hits;
  let claims = 0;
  const claimTimes: Sample[] = [
    ...osqh.timeToClaim.buckets.map((bucket) => ({
      suffix: '_bucket',
      labels: { le: bucket.upToMs === null ? '+Inf' : String(bucket.upToMs / 1000) },
      value: (claims += bucket.claims),
    })),
    { suffix: '_sum', value: osqh.timeToClaim.sumMs / 1000 },
    { suffix: '_count', value: claims },
  ];
  const { plainBytes, sentBytes } = osqh.compression;
  return [
    ['shortcut_enabled', '1 while OSQH is on', Number(osqh.enabled)],
    ['hits_received_total', 'Hits received; each is buffered or has one outcome', received.messages],
    ['hits_total', 'Hits by outcome', by('outcome', column(ended, 'messages'))],
    [
      'hit_bytes_total',
      'Bytes of hits by outcome; delivered_by_udp, less GUESS hits, is what OSQH kept off TCP',
      by('outcome', column(ended, 'bytes')),
    ],
    [
      'udp_hits_total',
      'Hits delivered by UDP: acknowledged, or only sent',
      by('delivery', column(osqh.delivery, 'messages')),
    ],
    ['fallback_hits_total', 'Hits that went by TCP after waiting in a buffer', by('reason', osqh.fallbacks)],
    ['tcp_hits_total', 'Why hits stayed on TCP', by('reason', osqh.tcpReasons)],
    ['buffered_hits', 'Hits that wait for a claim or an acknowledgement', buffered.messages],
    ['buffered_bytes', 'Bytes of those hits', buffered.bytes],
    ['buffers', 'Queries with buffered hits', osqh.buffers],
    [
      'indications_total',
      'LIME/12 messages sent',
      by('kind', { first: osqh.indications, repeated: osqh.retransmissions }),
    ],
    [
      'claims_total',
      'LIME/11 messages received',
      by('kind', { answered: osqh.claims, repeated: osqh.repeatedClaims, refused: osqh.refusedClaims }),
    ],
    ['exhaustions_total', 'GTKG/11 messages sent', osqh.exhaustions],
    [
      'shortcut_udp_wire_bytes_total',
      "The shortcut's whole cost: its datagrams both ways, with acknowledgements and IP headers",
      osqh.udpWireBytes,
    ],
    ['shortcut_udp_bytes_total', 'UDP payload spent on indications, hits and exhaustions', osqh.udpBytes],
    ['shortcut_udp_datagrams_total', 'Datagrams spent on the same', osqh.udpDatagrams],
    [
      'udp_hit_bytes_total',
      'Hits sent by UDP, before compression and as sent',
      by('form', { plain: plainBytes, sent: sentBytes }),
    ],
    ['time_to_claim_seconds', 'From the first indication to its claim', claimTimes, 'histogram'],
  ];
}

function reliableUdpMetrics(udp: ReliableUdpStatistics): Metric[] {
  const roundTrips = [
    { suffix: '_sum', value: udp.roundTrip.sumMs / 1000 },
    { suffix: '_count', value: udp.roundTrip.samples },
  ];
  return [
    ['reliable_udp_messages_total', 'Messages by semi-reliable UDP', by('event', udp.messages)],
    ['reliable_udp_fragments_total', 'Their fragments', by('event', udp.fragments)],
    ['reliable_udp_ack_requests_total', 'Times that the node asked what had arrived', udp.ackRequests],
    ['reliable_udp_sent_bytes_total', 'Its UDP payload, with repeats and acknowledgements', udp.bytesSent],
    ['udp_round_trip_seconds', 'From a message to its acknowledgement, at the first try', roundTrips, 'summary'],
    ['udp_loss_ratio', 'Datagrams lost each way in the last minutes; NaN when not known', udp.loss ?? NaN],
    ['udp_lossy', '1 while loss keeps hits that nobody would acknowledge on TCP', Number(udp.lossy)],
  ];
}

function dhtMetrics({ contacts, publishedFiles, events }: DhtStatistics): Metric[] {
  return [
    ['dht_contacts', 'DHT nodes in the table', contacts],
    ['dht_published_files', 'Shared files that some DHT node holds', publishedFiles],
    ['dht_events_total', "The DHT's requests, searches and stores", by('event', events)],
  ];
}

function sharingMetrics(sharing: SharingStats): Metric[] {
  return [
    ['shared_files', 'Files shared', sharing.files],
    ['shared_bytes', 'Bytes shared', sharing.bytes],
    ['unhashed_files', 'Files that wait to be hashed', sharing.filesToHash],
    ['unhashed_bytes', 'Bytes that wait to be hashed', sharing.bytesToHash],
    ['files_without_tree', 'Shared files whose Tiger tree is still to be made', sharing.scan.filesWithoutTree],
    ['skipped_files', 'Files and folders that are not shared', by('reason', sharing.scan.skipped)],
    ['tree_requests_total', 'Requests for Tiger trees', by('outcome', sharing.trees)],
    ['mesh_sources_total', 'Other sources of shared files, as downloaders report them', by('event', sharing.mesh)],
    ['shared_queries_total', 'Queries that matched a shared file', by('outcome', sharing.queries)],
    ['upload_slots', 'Upload slots', sharing.slots],
    ['upload_slots_used', 'Upload slots in use', sharing.slotsUsed],
    ['upload_requests_total', 'HTTP requests for files', by('outcome', sharing.requests)],
    ['browse_requests_total', 'Requests for the list of shared files', by('outcome', sharing.browses)],
    ['uploads_total', 'Uploads that ended', by('ending', sharing.uploads)],
    ['upload_bytes_total', 'File bytes sent', sharing.sentBytes],
    ['upload_pushes_total', 'Pushes for shared files', by('outcome', sharing.pushes)],
    ['queue_limit', 'Places in the upload queue', sharing.queueLimit],
    ['queue_length', 'Clients in the upload queue', by('protocol', sharing.queued)],
    ['queue_departures_total', 'Clients that left the queue', by('reason', sharing.departures)],
    ['queue_callbacks_total', 'PARQ callbacks', by('outcome', sharing.callbacks)],
  ];
}
