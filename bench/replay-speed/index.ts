// How fast `osqh replay` reads a large capture, and in how much memory.
import { execFile } from 'node:child_process';
import { createWriteStream } from 'node:fs';
import { mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { formatBytes, formatShare } from '../../src/base/format.js';
import { type Cell, formatTable } from '../../src/base/table.js';
import { total } from '../../src/base/tally.js';
import type { ReplayReport } from '../../src/capture/replay/report.js';
import { generateCapture } from '../replay/generator.js';

const CAPTURE_BYTES = 1e9;
const LINK_SHARES = [0.2, 1];
const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
const REPORT_USAGE = `process.on('exit', () => console.error(JSON.stringify(process.resourceUsage())))`;

const METHOD = `Two synthetic pcap files of ${CAPTURE_BYTES / 1e9} GB. One is nothing but the deflated Gnutella links of the replay benchmark.
In the other, four fifths of the bytes are an HTTP transfer. Each is written to the temporary folder, and read once by
\`osqh replay --json\` in a process of its own. CPU time is user plus system time, over all threads.
`;

async function measure(path: string, linkShare: number): Promise<Cell[]> {
  const { chunks, traffic } = generateCapture({ seed: 1, minBytes: CAPTURE_BYTES, linkShare });
  await pipeline(chunks, createWriteStream(path));
  const { size } = await stat(path);

  const args = [`--import=data:text/javascript,${encodeURIComponent(REPORT_USAGE)}`, CLI, 'replay', '--json', path];
  const startedAt = performance.now();
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args);
  const wallMs = performance.now() - startedAt;
  const [report, usage] = [JSON.parse(stdout) as ReplayReport, JSON.parse(stderr) as NodeJS.ResourceUsage];
  if (total(report.tcpMessageBytes) !== traffic.totalBytes)
    throw new Error('the replay did not read all that was generated');
  const speed = (ms: number): string => (size / ms / 1000).toFixed(1);
  return [
    formatShare(report.capture.bytes - report.skipped.http.bytes, report.capture.bytes),
    report.capture.packets,
    total(report.tcpMessages),
    speed(wallMs),
    speed((usage.userCPUTime + usage.systemCPUTime) / 1000),
    formatBytes(usage.maxRSS * 1024),
  ];
}

export async function run(): Promise<void> {
  console.log(METHOD);
  const folder = await mkdtemp(join(tmpdir(), 'osqh-bench-'));
  try {
    const rows: Cell[][] = [];
    for (const share of LINK_SHARES) rows.push(await measure(join(folder, 'capture.pcap'), share));
    console.log(
      formatTable(['Gnutella', 'Packets', 'Messages', 'MB/s', 'MB per CPU s', 'Peak memory'], rows).join('\n'),
    );
  } finally {
    await rm(folder, { recursive: true });
  }
}
