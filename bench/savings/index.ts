// What OSQH saves between real processes, by the kernel's count.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { type Cell, formatTable } from '../../src/base/table.js';
import type { Measured } from './line.js';
import { RESPONDERS_EACH, ROUNDS, SEARCHES_START_WITHIN_MS } from './plan.js';
import { CAPTURED_DISTANCES, SEARCH_KINDS } from './searches.js';

const LINE = fileURLToPath(new URL('line.ts', import.meta.url));
/** An ultrapeer with less of the bytes than this has carried no hit, and its ratio would be noise. */
const IDLE_SHARE = 0.05;
const { rare, popular } = SEARCH_KINDS;

const METHOD = `Q - A - B - C: four ultrapeers in a line, each a process with default settings and ${RESPONDERS_EACH} scripted leaves that answer by
TCP. Leaves of Q search, and Q asks for OOB for them. A, B and C are osqh, with or without OSQH. nftables counts every
packet, with its IP header, at an MTU of 1500. The links are on loopback, and carry nothing but these searches.
Hits have the sizes of 87 real ones. Like those, they come from Q, A and B as ${CAPTURED_DISTANCES.join(' to ')}. In the best case all come from C.
A rare search has ${rare.hits.join(' to ')} hits within ${rare.withinMs / 1000} s, and a popular one ${popular.hits[0]} within ${popular.withinMs / 1000} s. A round's searches start within ${SEARCHES_START_WITHIN_MS / 1000} s:
${ROUNDS.map(({ name, searches }) => `  ${name}: ${searches.rare} rare and ${searches.popular} popular`).join('\n')}
`;

async function measure(querier: string, osqhFlag: string): Promise<Measured[]> {
  const { stdout } = await promisify(execFile)(process.execPath, [...process.execArgv, LINE, querier, osqhFlag]);
  return JSON.parse(stdout);
}

const kilobytes = (bytes: number): string => (bytes / 1000).toFixed(1);
const betweenUltrapeers = ({ tcpBytes, udpBytes }: Measured): number => tcpBytes + udpBytes;

function print(querier: string, without: Measured[], withOsqh: Measured[]): void {
  const table = (headings: string[], cells: (plain: Measured, osqh: Measured) => Cell[]): string =>
    formatTable(
      headings,
      ROUNDS.map(({ name }, round) => [name, ...cells(without[round], withOsqh[round])]),
    ).join('\n');
  const bytes = table(
    ['KB between ultrapeers', 'Without', 'With: TCP', 'UDP', 'udpWireBytes', 'Ratio', 'And leaves', 'Q', 'A', 'B', 'C'],
    (plain, osqh) => {
      const ratio = (value: (measured: Measured) => number): string =>
        value(plain) < IDLE_SHARE * betweenUltrapeers(plain) ? '-' : `${(value(osqh) / value(plain)).toFixed(2)}x`;
      return [
        ...[betweenUltrapeers(plain), osqh.tcpBytes, osqh.udpBytes, osqh.udpWireBytes].map(kilobytes),
        ratio(betweenUltrapeers),
        ratio((measured) => betweenUltrapeers(measured) + measured.leafLinkBytes),
        ...plain.bytesOf.map((_, distance) => ratio(({ bytesOf }) => bytesOf[distance])),
      ];
    },
  );
  const delays = ({ delaysMs }: Measured): string =>
    [delaysMs[delaysMs.length >> 1], delaysMs[Math.floor(0.95 * delaysMs.length)], delaysMs.at(-1)]
      .map((ms) => ms?.toFixed(0) ?? '-')
      .join(', ');
  const results = table(
    ['At the searchers', 'Results sent', 'Arrived without', 'With', 'Median, p95 and worst ms without', 'With'],
    (plain, osqh) => [plain.resultsPlanned, plain.resultsReceived, osqh.resultsReceived, delays(plain), delays(osqh)],
  );
  console.log(`Q is ${querier}.\n\n${bytes}\n\n${results}\n`);
}

export async function run(): Promise<void> {
  if (process.getuid?.() !== 0) return console.log('Skipped: it makes network namespaces, which needs root.');
  console.log(METHOD);
  if (!process.env.GTK_GNUTELLA) console.log('Set GTK_GNUTELLA to measure with a real gtk-gnutella as Q too.\n');
  const queriers = process.env.GTK_GNUTELLA ? ['gtk-gnutella', 'osqh'] : ['osqh'];
  // The lines mostly wait, so they run side by side.
  const pairs = await Promise.all(
    queriers.map((querier) => Promise.all([measure(querier, '--no-osqh'), measure(querier, '--osqh')])),
  );
  pairs.forEach(([without, withOsqh], index) => print(queriers[index], without, withOsqh));
  console.log(
    "udpWireBytes: the relays' own count. And leaves: the ratio with the leaves' links. Q to C: that of each ultrapeer.",
  );
}
