import { formatBytes, formatCounted, formatDuration, formatShare } from '../../../base/format.js';
import { formatTable } from '../../../base/table.js';
import type { Traffic } from '../../../routing/stats.js';
import { MESSAGE_KINDS, type MessageKind } from '../../../wire/message.js';
import { dhtSummary } from '../../dht-statistics.js';
import {
  column,
  type OsqhStatistics,
  type ReliableUdpStatistics,
  type Statistics,
  type Status,
  totalVolume,
} from '../../statistics.js';
import { type Command, counted, countedInLine, facts, paragraphs } from '../command.js';
import { capsFacts } from './caps-facts.js';
import { hostFacts } from './host-facts.js';

/** What the proposal measured on an ultrapeer in 2011, to compare with. */
const PROPOSAL_SHARES: Partial<Record<MessageKind, string>> = { pong: '4.9%', query: '44.3%', queryHit: '50.8%' };

function keptInWords({ bytesKeptOffTcp, hits }: OsqhStatistics): string {
  const forwarded = bytesKeptOffTcp + hits.relayedByTcp.bytes;
  const share = forwarded > 0 ? `, ${formatShare(bytesKeptOffTcp, forwarded)} of the hit bytes passed on` : '';
  return formatBytes(bytesKeptOffTcp) + share;
}

/** A saving is never shown without its cost. */
export const savingInWords = (osqh: OsqhStatistics): string =>
  `${keptInWords(osqh)}, for ${formatBytes(osqh.udpWireBytes)} of UDP`;

function timesInWords({ sumMs, maxMs }: { sumMs: number; maxMs: number }, count: number): string {
  return count > 0 ? `${formatDuration(sumMs / count)} on average, ${formatDuration(maxMs)} at most` : '-';
}

function lossInWords({ loss, lossy, fragments }: ReliableUdpStatistics): string {
  if (loss === null) return '-';
  const effect = lossy ? '; hits that nobody would acknowledge stay on TCP' : '';
  return `${formatShare(loss, 1)} each way, ${fragments.resent.toLocaleString('en-US')} fragments sent again${effect}`;
}

export const peersInWords = ({ status }: Statistics): string =>
  `${status.ultrapeers} of ${status.maxUltrapeers} ultrapeers, ${status.leaves} of ${status.maxLeaves} leaves`;

const problemLines = ({ problems }: Status): string[] =>
  problems.flatMap(({ what, remedy }) => [`Problem: ${what}`, `         ${remedy}`]);

export const status: Command = {
  usage: 'status',
  help: 'The node at a glance',
  group: 'look',
  run({ statistics }) {
    const all = statistics();
    const { status, osqh, traffic, sharing } = all;
    const { received, ...outcomes } = osqh.hits;
    const rows: [string, string][] = [
      ['Node', `osqh ${status.version}, up ${formatDuration(status.uptimeMs)}`],
      ['Problems', status.problems.length > 0 ? `${status.problems.length}, listed above` : 'none'],
      ['Listening', `${status.address} (TCP ${status.reachability.tcp}, UDP ${status.reachability.udp})`],
      ['Public address', status.publicAddress ?? 'not known'],
      ['Peers', `${peersInWords(all)}; ${status.knownHosts} hosts known`],
      [
        'Queries',
        `${traffic.tcp.in.query.messages.toLocaleString('en-US')} received, ${status.routes.toLocaleString('en-US')} routes held`,
      ],
      ['Hits', received.messages > 0 ? countedInLine(column(outcomes, 'messages')) : 'none yet'],
      ['OSQH', `${osqh.enabled ? 'on' : 'off'}; kept off TCP: ${savingInWords(osqh)}`],
      ['Links carried', `${formatBytes(traffic.socketBytes.in)} in, ${formatBytes(traffic.socketBytes.out)} out`],
      ...capsFacts(status.caps),
      [
        'Process',
        `${status.memoryBytes === null ? 'unknown' : formatBytes(status.memoryBytes)} resident, ${formatDuration(status.cpuMs)} of CPU`,
      ],
    ];
    if (all.dht) rows.push(['DHT', dhtSummary(all.dht)]);
    rows.push(...hostFacts(status));
    if (sharing) {
      const uploads = `${sharing.slotsUsed} of ${sharing.slots} slots in use, ${sharing.queueLength} queued`;
      const hashing = sharing.filesToHash > 0 ? `; ${formatCounted(sharing.filesToHash, 'file')} to hash` : '';
      rows.push([
        'Sharing',
        `${formatCounted(sharing.files, 'file')}, ${formatBytes(sharing.bytes)}; ${uploads}${hashing}`,
      ]);
    }
    return { json: status, lines: () => paragraphs(problemLines(status), facts(rows)) };
  },
};

export const osqh: Command = {
  usage: 'osqh',
  help: 'What became of the hits, what OSQH saved and what it cost',
  group: 'look',
  run({ statistics }) {
    const { osqh, drops } = statistics();
    const { hits, delivery, compression, timeToClaim, claims, reliableUdp } = osqh;
    const outcomes = Object.entries({
      'Delivered by UDP': hits.deliveredByUdp,
      'Relayed by TCP': hits.relayedByTcp,
      Buffered: hits.buffered,
      Dropped: hits.dropped,
      'All received': hits.received,
    }).map(([name, { messages, bytes }]) => [
      name,
      messages,
      formatBytes(bytes),
      formatShare(bytes, hits.received.bytes),
    ]);
    const { plainBytes, sentBytes } = compression;
    const neverBuffered = Object.entries(osqh.tcpReasons).filter(([reason]) => !(reason in osqh.fallbacks));
    const details = facts([
      ['OSQH', osqh.enabled ? 'on' : 'off'],
      ['Kept off TCP', keptInWords(osqh)],
      ['Cost', `${formatBytes(osqh.udpWireBytes)} of UDP, both ways and with headers`],
      ['Who gains', 'the ultrapeers between this node and the querier, which the hits pass by; this node pays'],
      [
        'Delivered',
        countedInLine({ acknowledged: delivery.acknowledged.messages, 'only sent': delivery.sentOnly.messages }),
      ],
      ['UDP payload', `${formatBytes(osqh.udpBytes)} sent in ${osqh.udpDatagrams.toLocaleString('en-US')} datagrams`],
      [
        'Compression',
        plainBytes > 0
          ? `${formatBytes(plainBytes)} of hits sent as ${formatBytes(sentBytes)} (${formatShare(sentBytes, plainBytes)})`
          : '-',
      ],
      ['Time to claim', timesInWords(timeToClaim, claims)],
      ['Round trip', timesInWords(reliableUdp.roundTrip, reliableUdp.roundTrip.samples)],
      ['UDP loss', lossInWords(reliableUdp)],
      ['Indications', countedInLine({ sent: osqh.indications, 'sent again': osqh.retransmissions })],
      ['Claims', countedInLine({ answered: claims, repeated: osqh.repeatedClaims, refused: osqh.refusedClaims })],
      ['Exhaustions', countedInLine({ sent: osqh.exhaustions })],
      ['Stayed on TCP', countedInLine(Object.fromEntries(neverBuffered))],
      ['Fell back', countedInLine(osqh.fallbacks)],
      ['Dropped', countedInLine(column(drops.hits, 'messages'))],
    ]);
    return {
      json: osqh,
      lines: () => paragraphs(formatTable(['OUTCOME', 'HITS', 'BYTES', 'SHARE'], outcomes), details),
    };
  },
};

function trafficTable(transport: string, flows: { in: Traffic; out: Traffic }, compare: boolean): string[] {
  const directions = [flows.in, flows.out].map((kinds) => ({ ...kinds, all: totalVolume(kinds) }));
  const kinds = MESSAGE_KINDS.filter(
    (kind) => (compare && kind in PROPOSAL_SHARES) || directions.some((flow) => flow[kind].messages > 0),
  );
  const rows = [...kinds, 'all' as const].map((kind) => [
    kind,
    ...directions.flatMap((flow) => [
      flow[kind].messages,
      formatBytes(flow[kind].bytes),
      formatShare(flow[kind].bytes, flow.all.bytes),
    ]),
    ...(compare ? [PROPOSAL_SHARES[kind as MessageKind] ?? ''] : []),
  ]);
  return formatTable(
    [transport, 'IN', 'BYTES', 'SHARE', 'OUT', 'BYTES', 'SHARE', ...(compare ? ['PROPOSAL'] : [])],
    rows,
  );
}

export const traffic: Command = {
  usage: 'traffic',
  help: 'Messages and the share of bytes by type, beside the shares in the proposal',
  group: 'look',
  run({ statistics }) {
    const { traffic } = statistics();
    const { tcp, udp, socketBytes, events, guess } = traffic;
    const details = facts([
      ['Links carried', `${formatBytes(socketBytes.in)} in, ${formatBytes(socketBytes.out)} out, after compression`],
      ['Events', countedInLine(events)],
      ['GUESS queries', countedInLine(guess.queries)],
      ['GUESS hits', countedInLine(guess.hits)],
    ]);
    return {
      json: traffic,
      lines: () => paragraphs(trafficTable('TCP', tcp, true), trafficTable('UDP', udp, false), details),
    };
  },
};

export const drops: Command = {
  usage: 'drops',
  help: 'Dropped hits and messages, refused connections and closed links, by reason',
  group: 'look',
  run({ statistics }) {
    const { drops } = statistics();
    const rows = Object.entries({
      'hit dropped': column(drops.hits, 'messages'),
      'message dropped': drops.messages,
      'connection refused': drops.connections,
      'link closed': drops.links,
      'console refusal': drops.console,
    }).flatMap(([what, tally]) => counted(tally).map((row) => [what, ...row]));
    return {
      json: drops,
      lines: () => (rows.length > 0 ? formatTable(['WHAT', 'REASON', 'COUNT'], rows) : ['Nothing has been dropped.']),
    };
  },
};
