// What OSQH saves on a synthetic capture with the profile that the proposal reports.
import { Readable } from 'node:stream';
import { formatShare } from '../../src/base/format.js';
import { type Cell, formatTable } from '../../src/base/table.js';
import { total } from '../../src/base/tally.js';
import type { ClaimerName } from '../../src/capture/claimer-names.js';
import { renderReport } from '../../src/capture/replay/render.js';
import { replayCapture } from '../../src/capture/replay/replay.js';
import type { ReplayReport } from '../../src/capture/replay/report.js';
import { defaultSettings } from '../../src/settings/declarations.js';
import { HIT_SIZE_CLASSES } from './content.js';
import { generateCapture } from './generator.js';
import { ASSUMED, PROFILE } from './traffic.js';

const SHAPE = { seed: 1, minBytes: 50e6 };
const ROUND_TRIP_MS = 100;
const MODELS: [ClaimerName, loss: number][] = [
  ['gtk-gnutella', 0],
  ['gtk-gnutella', 0.05],
  ['gtk-gnutella', 0.2],
  ['limewire', 0],
  ['limewire-oob-v2', 0],
  ['limewire-oob-v2', 0.2],
  ['osqh', 0],
  ['osqh', 0.2],
];

const percent = (share: number): string => `${Number((100 * share).toFixed(2))}%`;

const METHOD = `SYNTHETIC capture, seed ${SHAPE.seed}, ${SHAPE.minBytes / 1e6} MB: no measure of the live network.
From the proposal: ${PROFILE.ultrapeers} ultrapeers, ${PROFILE.leaves} leaves, and by bytes ${percent(PROFILE.shares.pong)} pongs, ${percent(PROFILE.shares.query)} queries and ${percent(PROFILE.shares.queryHit)} hits.
From real hits: ${HIT_SIZE_CLASSES.map(({ max, shareOfBytes }) => `${percent(shareOfBytes)} up to ${max}`).join(', ')} bytes.
Assumed: ${percent(ASSUMED.oobShare)} of the relayed queries ask for OOB, and ${percent(ASSUMED.leafShare)} of the searches are the node's leaves'.
It is replayed as \`osqh replay\` does, with default settings and a round trip of ${ROUND_TRIP_MS} ms.
`;

function row({ model, tcpBytes, relayedHitBytes, udp, hits, addedDelayMs }: ReplayReport): Cell[] {
  const { deliveredByUdp, unclaimed, declined, queryDone } = hits.outcomes;
  const dropped = unclaimed.messages + declined.messages + queryDone.messages;
  return [
    model.claimer,
    percent(model.loss),
    formatShare(tcpBytes.saved, tcpBytes.withoutOsqh),
    formatShare(tcpBytes.saved, relayedHitBytes.withoutOsqh),
    (tcpBytes.saved / 1e6).toFixed(2),
    ((udp.sent.bytes + udp.savedByCompression + udp.received.bytes) / 1e6).toFixed(2),
    formatShare(
      deliveredByUdp.messages - hits.atQuerier.lost - hits.atQuerier.rejected,
      deliveredByUdp.messages + dropped,
    ),
    ...[addedDelayMs?.median, addedDelayMs?.p95].map((ms) => (ms === undefined ? '-' : `${ms} ms`)),
  ];
}

export async function run(): Promise<void> {
  console.log(METHOD);
  const { chunks, traffic } = generateCapture(SHAPE);
  const capture = [...chunks];
  const reports: ReplayReport[] = [];
  for (const [claimer, loss] of MODELS) {
    const model = { claimer, loss, roundTripMs: ROUND_TRIP_MS, seed: 1, settings: defaultSettings() };
    const report = await replayCapture(Readable.from(capture), { ...model, name: 'the generated capture', node: [] });
    if (total(report.tcpMessageBytes) !== traffic.totalBytes)
      throw new Error('the replay did not read all that was generated');
    if (reports.push(report) === 1) console.log(`${renderReport(report)}\n`);
  }
  const headings = [
    'Querier',
    'Loss',
    'Of TCP',
    'Of hits relayed',
    'TCP MB saved',
    'UDP MB',
    'Received',
    'Delay',
    'p95',
  ];
  console.log(formatTable(headings, reports.map(row)).join('\n'));
  console.log('\nBytes are before compression. Received: of the hits taken off TCP, those that the querier accepted.');
}
