import { formatBytes, formatCounted, formatDuration, formatShare } from '../../base/format.js';
import { printable } from '../../base/printable.js';
import { type Cell, formatTable } from '../../base/table.js';
import type { Volume } from '../../base/volume.js';
import { MESSAGE_KINDS } from '../../wire/message.js';
import type { Delay, PlayReport } from './report.js';
import { type Way, WAYS } from './searches.js';

const WAY_NAMES: Record<Way, string> = { tcp: 'By TCP', udp: 'By UDP', semiReliableUdp: 'By semi-reliable UDP' };

const sum = (volumes: readonly Volume[]): Volume => ({
  messages: volumes.reduce((all, { messages }) => all + messages, 0),
  bytes: volumes.reduce((all, { bytes }) => all + bytes, 0),
});

function listed(counts: Record<string, number>): string {
  const parts = Object.entries(counts).filter(([, count]) => count > 0);
  return parts.map(([what, count]) => `${count.toLocaleString('en-US')} ${what}`).join(', ') || 'none';
}

function messageTable({ messages, bytes }: PlayReport): string[] {
  const cells = (volume: Volume): Cell[] => [volume.messages, formatBytes(volume.bytes)];
  const kinds = MESSAGE_KINDS.filter((kind) => messages.in[kind].messages + messages.out[kind].messages > 0);
  return formatTable(
    ['AT THE TARGET', 'IN', 'BYTES', 'OUT', 'BYTES'],
    [
      ...kinds.map((kind) => [kind, ...cells(messages.in[kind]), ...cells(messages.out[kind])]),
      ['All messages', ...cells(sum(Object.values(messages.in))), ...cells(sum(Object.values(messages.out)))],
      ['TCP, compressed', '', formatBytes(bytes.tcp.in), '', formatBytes(bytes.tcp.out)],
      ['UDP, compressed', '', formatBytes(bytes.udp.in), '', formatBytes(bytes.udp.out)],
    ],
  );
}

function hitTable({ hits }: PlayReport): string[] {
  const row = (name: string, count: number, delay: Delay | null): Cell[] => [
    name,
    count,
    formatShare(count, hits.expected),
    ...[delay?.median, delay?.p95, delay?.max].map((ms) => (ms === undefined ? '-' : `${Math.round(ms)} ms`)),
  ];
  return formatTable(
    ['HITS', 'COUNT', 'SHARE', 'MEDIAN', 'P95', 'MAX'],
    [
      ...WAYS.map((way) => row(WAY_NAMES[way], hits.delivered[way].messages, hits.delivered[way].delayMs)),
      row('Lost', hits.lost, null),
      row('All expected', hits.expected, hits.delayMs),
    ],
  );
}

export function renderPlayReport(report: PlayReport): string {
  const { target, links, hits, notPlayed } = report;
  const facts = [
    ['Target', `${target.address} (${target.userAgent ?? 'no user agent'})`],
    [
      'Played',
      `${formatDuration(report.capturedMs)} of capture in ${formatDuration(report.playedMs)}, at speed ${report.speed}`,
    ],
    ['Links', `${formatCounted(links.ultrapeers, 'ultrapeer')}, ${formatCounted(links.leaves, 'leaf', 'leaves')}`],
  ];
  const rest = [
    ['Hits played, not expected', listed({ 'with no querier': hits.withoutQuerier, repeated: hits.repeated })],
    ['Hits received besides', listed({ duplicates: hits.duplicates, unexpected: hits.unexpected })],
    [
      'Messages not played',
      listed({
        'of a kind that is left out': notPlayed.unplayableKind,
        malformed: notPlayed.malformed,
        'with no link': notPlayed.noLink,
      }),
    ],
    ['GGEP fields removed', listed({ 'unknown or naming a host': report.fieldsRemoved })],
  ];
  const notes = report.notes.map((note) => `Note: ${printable(note)}`);
  return [formatTable(undefined, facts), messageTable(report), hitTable(report), formatTable(undefined, rest), notes]
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}
