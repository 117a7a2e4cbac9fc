import { formatBytes } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import type { TrialResult } from './trial.js';

export const percent = (share: number): string => `${(100 * share).toFixed(2)}%`;
export const whole = (value: number): string => Math.round(value).toLocaleString('en-US');

const ROWS: [label: string, field: keyof TrialResult, format: (value: number) => string][] = [
  ['queries a second', 'queriesPerSecond', whole],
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

export function medianOf(trials: TrialResult[]): TrialResult {
  const middle = (field: keyof TrialResult): number =>
    trials.map((trial) => trial[field]).sort((a, b) => a - b)[trials.length >> 1];
  return Object.fromEntries(ROWS.map(([, field]) => [field, middle(field)])) as Record<keyof TrialResult, number>;
}

/** A column for each result. `withRatio` adds the first divided by the second. */
export function printResults(title: string, columns: Record<string, TrialResult>, withRatio = false): void {
  const results = Object.values(columns);
  const [first, second] = results;
  const ratioOf = (field: keyof TrialResult): string =>
    second[field] > 0 ? `${(first[field] / second[field]).toFixed(2)}x` : '-';
  const rows = ROWS.map(([label, field, format]) => [
    label,
    ...results.map((result) => format(result[field])),
    ...(withRatio ? [ratioOf(field)] : []),
  ]);
  console.log(`\n${formatTable([title, ...Object.keys(columns), ...(withRatio ? ['ratio'] : [])], rows).join('\n')}`);
}
