// The proposal's own reason for OSQH: on full links, hits crowd out queries.
import { execFile } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { formatShare } from '../../src/base/format.js';
import { type Cell, formatTable } from '../../src/base/table.js';
import { CAPTURED_DISTANCES, FAR_DISTANCES } from '../savings/searches.js';
import { SEARCH_SHARES } from './searches.js';
import type { Outcome, Scenario } from './simulation.js';
import { LINE } from './uplink.js';

const ONE_RUN = fileURLToPath(new URL('one-run.ts', import.meta.url));
const BACKBONE = {
  ultrapeers: 16,
  degree: 4,
  uplinkBytesPerSecond: 32 * 1024,
  warmUpMs: 90_000,
  measuredMs: 15_000,
  patienceMs: 30_000,
};
const LOADS: [name: string, searchesPerSecond: number, distances: number[]][] = [
  ['Room to spare', 80, CAPTURED_DISTANCES],
  ['Full', 200, CAPTURED_DISTANCES],
  ['Far over', 300, CAPTURED_DISTANCES],
  ['Best case', 120, FAR_DISTANCES],
];

const METHOD = `Simulated, with the same figures on any machine. ${BACKBONE.ultrapeers} real cores with default settings, each with about ${BACKBONE.degree} random links that
queue, batch and deflate with the node's own code. Each has an uplink of ${BACKBONE.uplinkBytesPerSecond / 1024} KiB/s for its TCP and UDP to the others, headers
included. Modelled: ${LINE.latencyMs} ms each way, a router's queue of ${LINE.queueMs} ms, ${LINE.socketBufferBytes / 1024} KiB of socket buffer, and ${100 * LINE.datagramLoss}% UDP loss on a full uplink.
Of the searches, ${100 * SEARCH_SHARES.fruitless}% find nothing, ${100 * SEARCH_SHARES.rare}% are rare and ${100 * SEARCH_SHARES.popular}% popular. Hits are as in the savings benchmark, and all ignore OOB.
After ${BACKBONE.warmUpMs / 1000} s of load, the searches of the next ${BACKBONE.measuredMs / 1000} s are followed for ${BACKBONE.patienceMs / 1000} s each.
`;

async function simulateApart(scenario: Scenario): Promise<Outcome> {
  const args = [...process.execArgv, ONE_RUN, JSON.stringify(scenario)];
  return JSON.parse((await promisify(execFile)(process.execPath, args, { maxBuffer: 1 << 26 })).stdout);
}

function cellsOf(outcome: Outcome): Cell[] {
  const { queries, queriesDropped, queryBytes, hitBytes, farHitMs, tcpShare, udpShare } = outcome;
  const medianMs = farHitMs.toSorted((a, b) => a - b)[farHitMs.length >> 1];
  return [
    ...[tcpShare, udpShare].map((share) => formatShare(share, 1)),
    formatShare(hitBytes, hitBytes + queryBytes),
    formatShare(queriesDropped, queries),
    formatShare(outcome.resultsReceived, outcome.resultsHeld),
    formatShare(outcome.resultsReceived, outcome.resultsSent),
    formatShare(outcome.farResultsReceived, outcome.farResultsHeld),
    medianMs === undefined ? '-' : `${(medianMs / 1000).toFixed(1)} s`,
  ];
}

export async function run(): Promise<void> {
  console.log(METHOD);
  const runs = LOADS.flatMap(([name, searchesPerSecond, distances]) =>
    [false, true].map((osqh) => ({
      row: [name, searchesPerSecond, osqh ? 'on' : 'off'] as Cell[],
      scenario: { ...BACKBONE, searchesPerSecond, distances, osqh },
    })),
  );
  const waiting = runs.toReversed();
  const work = async (): Promise<void> => {
    for (let next; (next = waiting.shift());) next.row.push(...cellsOf(await simulateApart(next.scenario)));
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  const headings = [
    'Load',
    'Searches/s',
    'OSQH',
    'Uplink: TCP',
    'UDP',
    'Hits',
    'Queries dropped',
    'Results',
    'Of those sent',
    'Far',
    'Wait',
  ];
  console.log(
    formatTable(
      headings,
      runs.map(({ row }) => row),
    ).join('\n'),
  );
  console.log(`
Hits: their share of the query and hit bytes given to the links. Results: of those that the responders hold, the share
that reached the searcher in time. Of those sent: the same, of those that the query reached. Far: of those held behind at
least one link, and Wait: their median time.`);
}
