// The report as a person reads it.
import { formatBytes, formatCounted, formatDuration, formatShare } from '../../base/format.js';
import { printable } from '../../base/printable.js';
import { type Cell, formatTable } from '../../base/table.js';
import { total } from '../../base/tally.js';
import type { TcpReason } from '../../routing/hits/hit-stats.js';
import { CAPTURED_KINDS, SKIP_REASONS, type SkipReason } from '../packets/census.js';
import type { ReplayReport } from './report.js';
import { dhtInWords, inWords } from './words.js';

type Outcome = keyof ReplayReport['hits']['outcomes'];

const OUTCOME_NAMES: Partial<Record<Outcome, string>> = {
  deliveredByUdp: 'sent by UDP',
  relayedByTcp: 'relayed by TCP',
  unclaimed: 'dropped: never claimed',
  declined: 'dropped: the querier wanted no more',
  queryDone: 'dropped: its query had ended',
  noRoute: 'dropped: its query is not in the capture',
  linkClosed: "dropped: its query's link had closed",
  notReplayed: "not replayed: for the node's own or proxied searches",
};

const TCP_REASON_NAMES: Partial<Record<TcpReason, string>> = {
  notOob: 'the query did not ask for OOB',
  oobV3Only: 'the query asked for OOB only as LimeWire does',
  ownLeaf: "the querier is the node's leaf",
  neighbour: "the querier is the node's neighbour",
  decidedEarlier: 'an ultrapeer with OSQH had chosen TCP for it',
  manyHops: 'it had come too far for the querier to take it by UDP',
  passedOver: 'an earlier hit of its query had gone by TCP',
  offerUnacknowledged: 'the offer was not acknowledged',
  noClaim: 'no claim came in time',
  lastHop: 'one hop was left',
  tooLarge: 'too large for UDP',
  noTrailer: 'no trailer to take a token',
  privateAddress: 'a private OOB address (see --lan)',
  unreachable: 'the querier had not answered by UDP lately',
  udpLossy: 'UDP was too lossy for a querier that acknowledges nothing',
  firewalledResponder: 'a firewalled responder that the querier could not have reached',
  hitUnacknowledged: 'the hit was not acknowledged in time',
  countAlreadyClaimed: 'that count was claimed before, so no claim came',
};

function overview({ capture, node, links, model, queries }: ReplayReport): string[] {
  const how = {
    given: '',
    recording: ', which made the recording',
    handshakes: ', found by its handshakes',
    guess: ', a guess',
  }[node.found];
  const neighbours = `${formatCounted(node.ultrapeerLinks, 'link')} to ultrapeers and ${node.leafLinks} to leaves`;
  const forms =
    links.recorded === links.plain + links.deflated
      ? `${links.recorded} recorded`
      : `${links.plain} plain and ${links.deflated} deflated`;
  const files = capture.files > 1 ? ` in ${capture.files} files` : '';
  const loss = `${Number((100 * model.loss).toPrecision(6))}% UDP loss`;
  return [
    `Capture  ${capture.format}${files}, ${formatCounted(capture.packets, 'packet')}, ${formatBytes(capture.bytes)}, ${formatDuration(capture.durationMs)}`,
    `Node     ${node.addresses.join(' and ')} (${node.role}${how}) ${printable(node.userAgent)}`.trimEnd(),
    `Links    ${forms}; the node has ${neighbours}`,
    `Queries  ${queries.distinct.toLocaleString('en-US')} distinct, of which ${formatShare(queries.oob, queries.distinct)} ask for OOB`,
    `Querier  modelled: ${model.claimer}, ${loss}, ${formatDuration(model.roundTripMs)} round trip`,
  ];
}

function trafficMix({ capture, tcpMessages, tcpMessageBytes: bytes, udpMessages }: ReplayReport): string[] {
  const rows = CAPTURED_KINDS.filter((kind) => tcpMessages[kind] + udpMessages[kind] > 0).map((kind) => [
    ['qrp', 'hsep', 'dht'].includes(kind) ? kind.toUpperCase() : inWords(kind),
    tcpMessages[kind],
    formatBytes(bytes[kind]),
    formatShare(bytes[kind], total(bytes)),
    udpMessages[kind],
  ]);
  const table = formatTable(['Traffic, both ways', 'TCP messages', 'Bytes', 'Share', 'UDP messages'], rows);
  const { messages, acknowledged, resent } = capture.semiReliableUdp;
  const repeats = `${acknowledged.toLocaleString('en-US')} acknowledged, ${formatCounted(resent, 'fragment')} sent again`;
  return messages > 0
    ? [...table, `Of the UDP messages, ${messages.toLocaleString('en-US')} semi-reliable: ${repeats}`]
    : table;
}

function skippedPackets({ capture, skipped }: ReplayReport): string[] {
  const rows = (Object.keys(skipped) as SkipReason[])
    .filter((reason) => skipped[reason].packets + skipped[reason].connections > 0)
    .sort((a, b) => skipped[b].bytes - skipped[a].bytes)
    .map((reason) => {
      const { packets, bytes, connections } = skipped[reason];
      return [SKIP_REASONS[reason], packets, formatBytes(bytes), connections || ''];
    });
  const table = rows.length === 0 ? [] : formatTable(['Skipped', 'Packets', 'Bytes', 'Connections'], rows);
  return [...table, ...dhtInWords(capture.dhtMessages)];
}

function hitOutcomes({ hits: { received, outcomes, tcpReasons, delivery, fallbacks } }: ReplayReport): string[] {
  const details: Partial<Record<Outcome, [string, number][]>> = {
    deliveredByUdp: [
      ['acknowledged', delivery.acknowledged.messages],
      ['only sent, to a querier that acknowledges nothing', delivery.sentOnly.messages],
    ],
    relayedByTcp: Object.entries(tcpReasons).map(([reason, count]) => [
      (reason in fallbacks ? 'fell back: ' : '') + (TCP_REASON_NAMES[reason as TcpReason] ?? inWords(reason)),
      count,
    ]),
  };
  const rows = (Object.keys(outcomes) as Outcome[]).flatMap((outcome): Cell[][] => {
    const { messages, bytes } = outcomes[outcome];
    if (messages === 0) return [];
    const name = OUTCOME_NAMES[outcome] ?? `dropped: ${inWords(outcome)}`;
    const parts = (details[outcome] ?? []).filter(([, count]) => count > 0).map(([why, count]) => [`  ${why}`, count]);
    return [[name, messages, formatBytes(bytes), formatShare(bytes, received.bytes)], ...parts];
  });
  if (rows.length === 0) return ['No hit reached the node by TCP.'];
  return formatTable(['Hits that reached the node', 'Hits', 'Bytes', 'Share'], rows);
}

function balance({ tcpBytes, relayedHitBytes, udpWireBytes }: ReplayReport): string[] {
  const compare = (name: string, { withoutOsqh, withOsqh }: { withoutOsqh: number; withOsqh: number }): Cell[] => [
    name,
    formatBytes(withoutOsqh),
    formatBytes(withOsqh),
    formatShare(withoutOsqh - withOsqh, withoutOsqh),
  ];
  return formatTable(
    ["On the node's links", 'Without OSQH', 'With OSQH', 'Saved'],
    [
      compare('TCP bytes, both ways', tcpBytes),
      compare('of them, hits relayed', relayedHitBytes),
      ['UDP bytes, both ways', formatBytes(0), formatBytes(udpWireBytes)],
    ],
  );
}

/** TCP bytes are before compression, so the UDP bytes are compared as they were before it too. */
function whoGains({ tcpBytes: { saved, savedByDropping }, udp, udpWireBytes }: ReplayReport): string[] {
  const [delivered, cost] = [saved - savedByDropping, udpWireBytes + udp.savedByCompression];
  if (cost === 0) return [];
  if (delivered <= 0)
    return [`Nobody gains: the node spends ${formatBytes(udpWireBytes)} on UDP, and no hit goes that way.`];
  return [
    `Before compression, the node spends ${formatBytes(cost)} on UDP to keep ${formatBytes(delivered)} of hits off TCP. The gain goes to the`,
    `ultrapeers between it and each querier. All bytes together fall if a hit had more than ${(cost / delivered).toFixed(1)} links to go.`,
  ];
}

function costs({ udp, hits, reliableUdp, addedDelayMs: delay }: ReplayReport): string[] {
  const [sent, received, plain] = [udp.sent.bytes, udp.received.bytes, udp.sent.bytes + udp.savedByCompression].map(
    formatBytes,
  );
  const { roundTrip, fragments, loss } = reliableUdp;
  const { accepted, rejected, lost } = hits.atQuerier;
  const waited = delay && `median ${delay.median} ms, 95th percentile ${delay.p95} ms, longest ${delay.max} ms`;
  const trips = `${formatDuration(roundTrip.sumMs / roundTrip.samples)} on average, ${formatDuration(roundTrip.maxMs)} at most`;
  const unmeasured = 'not measured: nothing was acknowledged';
  return formatTable(undefined, [
    ['UDP spent', `${sent} sent (${plain} before compression) and ${received} received, with headers`],
    ['Added delay', waited ? `${waited}, for the hits sent by UDP` : 'none: no hit went by UDP'],
    ['Round trip', roundTrip.samples > 0 ? trips : loss === null ? unmeasured : `${unmeasured} at the first try`],
    [
      'UDP loss',
      loss === null
        ? unmeasured
        : `${formatShare(loss, 1)} each way, ${formatCounted(fragments.resent, 'fragment')} sent again`,
    ],
    ['Fell back', `${formatCounted(total(hits.fallbacks), 'hit')} went by TCP after a wait`],
    [
      'At the querier',
      `${formatCounted(accepted, 'hit')} accepted by UDP, ${rejected.toLocaleString('en-US')} rejected, ${lost.toLocaleString('en-US')} lost on the way`,
    ],
  ]);
}

const notes = (report: ReplayReport): string[] => report.notes.map((note) => `- ${note}`);

export function renderReport(report: ReplayReport): string {
  return [overview, trafficMix, skippedPackets, hitOutcomes, balance, whoGains, costs, notes]
    .map((section) => section(report).join('\n'))
    .filter(Boolean)
    .join('\n\n');
}
