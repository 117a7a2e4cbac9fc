import { formatBytes } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import { deliveredShare, type TrialResult } from './trial.js';

export const percent = (share: number): string => `${(100 * share).toFixed(2)}%`;
export const whole = (value: number): string => Math.round(value).toLocaleString('en-US');

const ROWS: [label: string, field: keyof TrialResult, format: (value: number) => string][] = [
  ['queries a second', 'queriesPerSecond', whole],
  ['of the planned rate', 'loadOffered', percent],
  ['CPU for each incoming message (µs)', 'cpuMicrosPerMessage', (micros) => micros.toFixed(1)],
  ['query to hit, median (ms)', 'medianMs', whole],
  ['query to hit, 99th percentile (ms)', 'p99Ms', whole],
  ['one link adds, to a query for an ultrapeer (ms)', 'queryToUltrapeerMs', whole],
  ['one link adds, to a query for a leaf (ms)', 'queryToLeafMs', whole],
  ['one link adds, to a hit by TCP (ms)', 'hitByTcpMs', whole],
  ['bytes written a second', 'bytesPerSecond', whole],
  ['of those, by UDP', 'udpBytesPerSecond', whole],
  ['hits delivered', 'hitsDelivered', percent],
  ['hits of OOB queries that came by UDP', 'hitsByUdp', percent],
  ['queries forwarded to leaves', 'queriesToLeaves', percent],
  ['queries forwarded to ultrapeers', 'queriesToUltrapeers', percent],
  ['peak memory', 'peakMemoryBytes', formatBytes],
];

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function medianOf(trials: TrialResult[]): TrialResult {
  const middle = (field: keyof TrialResult): number => median(trials.map((trial) => trial[field]));
  return Object.fromEntries(ROWS.map(([, field]) => [field, middle(field)])) as Record<keyof TrialResult, number>;
}

/** A node that drops part of the load also saves that part of the work, so its costs compare with nothing. */
const ENOUGH_TO_COMPARE = 0.995;
/** The queries come at random times, so their rate is never quite the planned one. */
export const ENOUGH_OFFERED = 0.95;

/** The median of the rounds' ratios, and their range. */
function ratios(first: TrialResult[], second: TrialResult[], field: keyof TrialResult): string {
  if (second.some((trial) => !(trial[field] > 0))) return '-';
  const sorted = first.map((trial, round) => trial[field] / second[round][field]).sort((a, b) => a - b);
  const [least, middle, most] = [sorted[0], median(sorted), sorted.at(-1)!].map((ratio) => ratio.toFixed(2));
  return least === most ? `${middle}x` : `${middle}x (${least} to ${most})`;
}

/** A column for each contender, with the median of its trials, and then the first divided by each of the others. */
export function printResults(title: string, columns: Record<string, TrialResult[]>, withRatios = false): void {
  const [first, ...others] = Object.entries(columns);
  const hasDeliveredAll = ([, trials]: typeof first): boolean =>
    trials.every((trial) => deliveredShare(trial) >= ENOUGH_TO_COMPARE && trial.loadOffered >= ENOUGH_OFFERED);
  const compared = withRatios && hasDeliveredAll(first) ? others.filter(hasDeliveredAll) : [];
  const rows = ROWS.map(([label, field, format]) => [
    label,
    ...Object.values(columns).map((trials) => format(medianOf(trials)[field])),
    ...compared.map(([, trials]) => ratios(first[1], trials, field)),
  ]);
  const headings = [title, ...Object.keys(columns), ...compared.map(([name]) => `against ${name}`)];
  console.log(`\n${formatTable(headings, rows).join('\n')}`);
  for (const [name] of withRatios ? [first, ...others].filter((column) => !hasDeliveredAll(column)) : [])
    console.log(`${name} did not get or did not deliver the whole load in a trial, so it has no ratio.`);
}
