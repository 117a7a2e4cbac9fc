import { every } from '../../../base/clock.js';
import { formatBytes, formatDuration } from '../../../base/format.js';
import { formatTable } from '../../../base/table.js';
import { type Statistics, totalVolume } from '../../statistics.js';
import { type Command, paragraphs } from '../command.js';
import { peersInWords, savingInWords } from './overview.js';

const PERIOD_MS = 1000;
/** Fits a terminal of 80 columns. */
const HISTORY = 36;
const BARS = '▁▂▃▄▅▆▇█';

const HOME = '\x1b[H';
const ERASE_LINE_END = '\x1b[K';
const ERASE_BELOW = '\x1b[J';

/** By their names in JSON. A name that ends in `Bytes` is shown as a size. */
const COUNTERS: Record<string, [label: string, read: (statistics: Statistics) => number]> = {
  queries: ['Queries in', ({ traffic }) => traffic.tcp.in.query.messages],
  hits: ['Hits in', ({ osqh }) => osqh.hits.received.messages],
  hitsByUdp: ['  by UDP', ({ osqh }) => osqh.hits.deliveredByUdp.messages],
  hitsByTcp: ['  by TCP', ({ osqh }) => osqh.hits.relayedByTcp.messages],
  hitsDropped: ['  dropped', ({ osqh }) => osqh.hits.dropped.messages],
  keptOffTcpBytes: ['Kept off TCP', ({ osqh }) => osqh.bytesKeptOffTcp],
  tcpInBytes: ['TCP in', ({ traffic }) => traffic.socketBytes.in],
  tcpOutBytes: ['TCP out', ({ traffic }) => traffic.socketBytes.out],
  udpInBytes: ['UDP in', ({ traffic }) => totalVolume(traffic.udp.in).bytes],
  udpOutBytes: ['UDP out', ({ traffic }) => totalVolume(traffic.udp.out).bytes],
};

type Rates = Record<string, number>;

/** Scaled to its own peak. Only zero gets the lowest bar. */
export function sparkline(values: number[]): string {
  const peak = Math.max(...values);
  return values.map((value) => BARS[value > 0 ? Math.ceil((value / peak) * (BARS.length - 1)) : 0]).join('');
}

function ratesBetween(before: Statistics, after: Statistics): Rates {
  const seconds = (after.status.uptimeMs - before.status.uptimeMs) / 1000;
  const rate = (change: number): number => Math.round((10 * change) / seconds) / 10;
  return Object.fromEntries(
    Object.entries(COUNTERS).map(([name, [, read]]) => [name, rate(read(after) - read(before))]),
  );
}

function frame(statistics: Statistics, history: Rates[]): string[] {
  const { status, osqh } = statistics;
  const rows = Object.entries(COUNTERS).map(([name, [label, read]]) => {
    const show = (value: number): string =>
      name.endsWith('Bytes') ? formatBytes(value) : Math.round(value).toLocaleString('en-US');
    const rates = history.map((second) => second[name]!);
    return [label, rates.length > 0 ? show(rates.at(-1)!) : '-', show(read(statistics)), sparkline(rates)];
  });
  const lines = paragraphs(
    [
      `osqh ${status.version} on ${status.address}, up ${formatDuration(status.uptimeMs)}`,
      `${peersInWords(statistics)}, ${status.routes.toLocaleString('en-US')} routes`,
      `OSQH is ${osqh.enabled ? 'on' : 'off'}; kept off TCP: ${savingInWords(osqh)}`,
      `Buffered: ${osqh.hits.buffered.messages} hits for ${osqh.buffers} queries, ${formatBytes(osqh.hits.buffered.bytes)}`,
    ],
    formatTable(['', 'PER SECOND', '     TOTAL', `LAST ${HISTORY} SECONDS`], rows),
    [`Enter or Ctrl-C stops.${ERASE_BELOW}`],
  );
  return lines.map((line, index) => `${index === 0 ? HOME : ''}${line}${ERASE_LINE_END}`);
}

export const top: Command = {
  usage: 'top',
  help: 'Rates and sparklines, every second',
  group: 'watch',
  run: ({ node, statistics, json }) => ({
    start(emit) {
      let latest = statistics();
      let history: Rates[] = [];
      const show = (): void =>
        emit(() => ({
          json: { uptimeMs: latest.status.uptimeMs, perSecond: history.at(-1) },
          lines: () => frame(latest, history),
        }));
      // A person wants the totals at once. A program wants rates, and the first takes a second.
      if (!json) show();
      const timer = every(node.clock, PERIOD_MS, () => {
        const before = latest;
        latest = statistics();
        history = [...history, ratesBetween(before, latest)].slice(-HISTORY);
        show();
      });
      return () => timer.cancel();
    },
  }),
};
