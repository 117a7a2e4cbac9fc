// One capture, played against this node and against gtk-gnutella in one run.
import { mkdtempSync, rmSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { formatBytes, formatDuration } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import { totalVolume } from '../../src/admin/statistics.js';
import { inputsOf } from '../../src/capture/file/input.js';
import { playCaptures } from '../../src/capture/play/play.js';
import type { PlayReport } from '../../src/capture/play/report.js';
import { GtkGnutella } from '../../test/interop/support/gtk-gnutella.js';
import { ranSealed } from '../live/compare.js';
import { cpuMicros, peakResidentBytes } from '../live/meters.js';
import { startOsqh, type Subject } from '../live/subjects.js';
import { generateCapture } from '../replay/generator.js';
import { PROFILE } from '../replay/traffic.js';

const SHAPE = { seed: 1, minBytes: 12e6 };
const SPEED = Number(process.env.SPEED ?? 1);

interface Result extends PlayReport {
  cpuMs: number;
  peakMemoryBytes: number;
}

const whole = (value: number): string => Math.round(value).toLocaleString('en-US');
const byUdp = ({ hits: { delivered } }: Result): number => delivered.udp.messages + delivered.semiReliableUdp.messages;

const ROWS: [label: string, valueOf: (result: Result) => number, format: (value: number) => string][] = [
  ['messages in', ({ messages }) => totalVolume(messages.in).messages, whole],
  ['messages out', ({ messages }) => totalVolume(messages.out).messages, whole],
  ['queries out', ({ messages }) => messages.out.query.messages, whole],
  ['hits expected', ({ hits }) => hits.expected, whole],
  ['hits delivered by TCP', ({ hits }) => hits.delivered.tcp.messages, whole],
  ['hits delivered by UDP', byUdp, whole],
  ['hits lost', ({ hits }) => hits.lost, whole],
  ['delay of a hit, median (ms)', ({ hits }) => hits.delayMs?.median ?? 0, whole],
  ['delay of a hit, 95th percentile (ms)', ({ hits }) => hits.delayMs?.p95 ?? 0, whole],
  ['TCP bytes out', ({ bytes }) => bytes.tcp.out, formatBytes],
  ['UDP bytes out', ({ bytes }) => bytes.udp.out, formatBytes],
  ['CPU time (ms)', ({ cpuMs }) => cpuMs, whole],
  ['peak memory', ({ peakMemoryBytes }) => peakMemoryBytes, formatBytes],
];

/** A capture may last longer than the 20 s after which gtk-gnutella finds itself too old, so its clock is set back. */
async function startGtkGnutella(): Promise<Subject> {
  const slots = { max_leaves: 300, max_connections: 50, up_connections: PROFILE.ultrapeers };
  const gtk = await GtkGnutella.start({ ip: '203.0.113.2', settings: { ...slots, log_query_hits: false } });
  return { address: gtk.address, pid: gtk.pid, stop: () => gtk.stop() };
}

async function measure(start: () => Promise<Subject>, path: string): Promise<Result> {
  const subject = await start();
  try {
    const { address, pid } = subject;
    const cpuBefore = cpuMicros(pid);
    const target = { host: address.ip, port: address.port };
    const report = await playCaptures(inputsOf([path]), { target, speed: SPEED, node: [] });
    return { ...report, cpuMs: (cpuMicros(pid) - cpuBefore) / 1000, peakMemoryBytes: peakResidentBytes(pid) };
  } finally {
    await subject.stop();
  }
}

async function compare(path: string): Promise<void> {
  const rival = process.env.GTK_GNUTELLA ? 'gtk-gnutella' : 'osqh --no-osqh';
  if (!process.env.GTK_GNUTELLA) console.log('GTK_GNUTELLA is not set, so this node is compared with itself.');
  const ours = await measure(() => startOsqh(), path);
  const theirs = await measure(process.env.GTK_GNUTELLA ? startGtkGnutella : () => startOsqh('--no-osqh'), path);
  const rows = ROWS.map(([label, valueOf, format]) => {
    const [first, second] = [valueOf(ours), valueOf(theirs)];
    return [label, format(first), format(second), second > 0 ? `${(first / second).toFixed(2)}x` : '-'];
  });
  const title = `${formatDuration(ours.capturedMs)} at speed ${SPEED}`;
  console.log(`\n${formatTable([title, 'osqh', rival, 'ratio'], rows).join('\n')}`);
  for (const note of ours.notes) console.log(`osqh: ${note}`);
  for (const note of theirs.notes) console.log(`${rival}: ${note}`);
}

export async function run(): Promise<void> {
  if (ranSealed('play')) return;
  console.log(`Method: each node starts in its own process, and this one plays the capture as \`osqh replay --against\` does.
CPU time (user and system, from the first link to the last hit) and peak memory (VmHWM) come from /proc.`);
  if (process.env.CAPTURE) return compare(process.env.CAPTURE);

  console.log(
    `CAPTURE is not set, so the capture is SYNTHETIC: ${SHAPE.minBytes / 1e6} MB of that of the replay benchmark.`,
  );
  const folder = mkdtempSync(join(tmpdir(), 'osqh-play-'));
  try {
    const path = join(folder, 'synthetic.pcap');
    await writeFile(path, generateCapture(SHAPE).chunks);
    await compare(path);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
