// What OSQH gains and costs across a network, by how many run it and how much UDP is lost.
import { writeFile } from 'node:fs/promises';
import { formatShare } from '../../src/base/format.js';
import { type Cell, formatTable } from '../../src/base/table.js';
import { drawChart } from './chart.js';
import type { Queueing } from './fabric.js';
import { type Outcome, type Scenario, simulate } from './simulation.js';
import { createWorld, HOLDERS, LATENCY_MS, SEARCHES_START_WITHIN_MS, type Shape } from './world.js';

const SHAPE: Shape = { ultrapeers: 1000, degree: 16, leavesEach: 3, searches: 150 };
const SEED = Number(process.env.MESH_SEED ?? 1);
const ADOPTION_PERCENT = [0, 25, 50, 100];
const LOSS_PERCENT = [0, 5, 20];
const CHART = new URL('../../docs/mesh.svg', import.meta.url);

const VARIANTS: [string, Omit<Scenario, 'adoption'>][] = [
  ['gtk-gnutella', { querier: 'gtk-gnutella-own', loss: 0 }],
  ['gtk-gnutella', { querier: 'gtk-gnutella-own', loss: 0.2 }],
  ['LimeWire', { querier: 'limewire', loss: 0 }],
  ['LimeWire, OOB v2 on', { querier: 'limewire-oob-v2', loss: 0 }],
  ['LimeWire, OOB v2 on', { querier: 'limewire-oob-v2', loss: 0.2 }],
];

/** Assumed, after the medians that `npm run bench -- live` has shown for one link at 500 queries a second. */
const QUEUES: [string, Queueing][] = [
  ["as osqh's", { queryToUltrapeerMs: 176, queryToLeafMs: 32, hitMs: 40 }],
  ["as gtk-gnutella's", { queryToUltrapeerMs: 931, queryToLeafMs: 490, hitMs: 880 }],
];

const METHOD = `Simulated, seed ${SEED}. ${SHAPE.ultrapeers} real cores with default settings on one virtual clock, each with about ${SHAPE.degree} random
links and ${SHAPE.leavesEach} scripted leaves. ${SHAPE.searches} searches start within ${SEARCHES_START_WITHIN_MS / 1000} s, each for a title that ${HOLDERS.min} to ${HOLDERS.max} leaves hold. The
searcher's ultrapeer runs a dynamic query, asks for OOB and claims. Every responder ignores OOB: the best case for OSQH.
A hop takes ${2 * LATENCY_MS.min} to ${2 * LATENCY_MS.max} ms and links have no queues: the best case for TCP. Bytes are those of searches alone, before
compression. UDP bytes include IP and UDP headers, acknowledgements and repeats; TCP bytes include none.
`;

const tcpBytes = ({ bytes }: Outcome): number => bytes.queries + bytes.hitsBetweenUltrapeers + bytes.hitsOnLeafLinks;
const totalBytes = (outcome: Outcome): number => tcpBytes(outcome) + outcome.bytes.udp;
const firstHitMs = ({ firstHitMs: times }: Outcome, rank: number): number => times[Math.floor(rank * times.length)]!;
const megabytes = (bytes: number): string => (bytes / 1e6).toFixed(2);

const HEADINGS = [
  'Loss',
  'UP hit MB',
  'TCP MB',
  'UDP MB',
  'Total MB',
  'Hits sent',
  'Received',
  'Share',
  'Answered',
  'First hit',
  'p95',
];

function row(name: string, loss: number, outcome: Outcome): Cell[] {
  const { bytes, hitsSent, hitsReceived } = outcome;
  return [
    name,
    `${100 * loss}%`,
    ...[bytes.hitsBetweenUltrapeers, tcpBytes(outcome), bytes.udp, totalBytes(outcome)].map(megabytes),
    hitsSent,
    hitsReceived,
    formatShare(hitsReceived, hitsSent),
    outcome.firstHitMs.length,
    ...[0.5, 0.95].map((rank) => `${firstHitMs(outcome, rank)} ms`),
  ];
}

/** `grid` has a row for each loss, with an outcome for each adoption. */
function chartOf(grid: Outcome[][]): string {
  const panel = (title: string, value: (outcome: Outcome) => number) => ({
    title,
    series: grid.map((outcomes) => outcomes.map(value)),
  });
  return drawChart({
    title: `${SHAPE.searches} OOB searches on ${SHAPE.ultrapeers.toLocaleString('en-US')} simulated ultrapeers`,
    xLabel: 'Ultrapeers that run OSQH',
    xs: ADOPTION_PERCENT,
    seriesNames: LOSS_PERCENT.map((loss) => `${loss}% UDP loss`),
    panels: [
      panel('Hit bytes between ultrapeers (MB)', ({ bytes }) => bytes.hitsBetweenUltrapeers / 1e6),
      panel('UDP bytes (MB)', ({ bytes }) => bytes.udp / 1e6),
      panel('TCP bytes (MB)', (outcome) => tcpBytes(outcome) / 1e6),
      panel('Total bytes (MB)', (outcome) => totalBytes(outcome) / 1e6),
      panel('Hits received (% of those sent)', ({ hitsReceived, hitsSent }) => (100 * hitsReceived) / hitsSent),
      panel('Median time to the first hit (ms)', (outcome) => firstHitMs(outcome, 0.5)),
    ],
  });
}

export async function run(): Promise<void> {
  console.log(METHOD);
  const world = createWorld(SHAPE, SEED);
  const without = simulate(world, { adoption: 0, loss: 0, querier: 'proxy' });
  const grid = LOSS_PERCENT.map((loss) =>
    ADOPTION_PERCENT.map((adoption) =>
      // A run that sends no datagram has none to lose.
      adoption === 0 && without.bytes.udp === 0
        ? without
        : simulate(world, { adoption: adoption / 100, loss: loss / 100, querier: 'proxy' }),
    ),
  );
  const rows = grid.flatMap((outcomes, lossAt) =>
    outcomes.map((outcome, at) => row(`${ADOPTION_PERCENT[at]}%`, LOSS_PERCENT[lossAt]! / 100, outcome)),
  );
  console.log(formatTable(['OSQH', ...HEADINGS], rows).join('\n'));
  console.log(
    '\nUP hit MB: hits on links between ultrapeers. Answered: searches that got a hit. First hit: the median.',
  );

  const best = grid[0]!.at(-1)!;
  const taken = 1 - best.bytes.hitsBetweenUltrapeers / without.bytes.hitsBetweenUltrapeers;
  const ratio = (value: (outcome: Outcome) => number): string => `${(value(best) / value(without)).toFixed(2)}x`;
  console.log(
    `With every node on OSQH and no loss, ${formatShare(taken, 1)} of the hit bytes leave the links between ultrapeers.`,
  );
  console.log(
    `All bytes are ${ratio(totalBytes)} those without it, and the first hit takes ${ratio((outcome) => firstHitMs(outcome, 0.5))} as long.\n`,
  );
  await writeFile(CHART, chartOf(grid));

  console.log('With links that hold messages back as real ones do.\n');
  const queued = QUEUES.flatMap(([name, queueing]) =>
    [0, 1].map((adoption) =>
      row(
        `${name}, ${adoption ? 'OSQH' : 'no OSQH'}`,
        0,
        simulate(world, { adoption, loss: 0, querier: 'proxy', queueing }),
      ),
    ),
  );
  console.log(`${formatTable(['Queues', ...HEADINGS], queued).join('\n')}\n`);

  console.log(
    'With every node on OSQH, and other queriers. The modelled clients are leaves that claim for themselves, but for the\ndefault LimeWire: it does not set the OOB flag, so its ultrapeer claims for it.\n',
  );
  const variants = VARIANTS.map(([name, scenario]) =>
    row(name, scenario.loss, simulate(world, { adoption: 1, ...scenario })),
  );
  console.log(formatTable(['Querier', ...HEADINGS], variants).join('\n'));
  console.log('\nThe chart is in docs/mesh.svg.');
}
