// The CPU time of `osqh replay` on a node's own recording, against that of tshark reading the same file.
import { spawnSync } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Cell, formatTable } from '../../src/base/table.js';
import { writeRecording } from './recording.js';

const RECORDING_BYTES = 20e6;
const ROUNDS = 5;
const PACES: [name: string, slowdown: number][] = [
  ['A busy node', 1],
  ['30 times as quiet', 30],
];
/** `BENCH_CLI` names another build to measure, such as an earlier release. */
const CLI = process.env.BENCH_CLI ?? fileURLToPath(new URL('../../dist/cli.js', import.meta.url));

const METHOD = `Recordings of ${RECORDING_BYTES / 1e6} MB, made by a core with 40 ultrapeers and 200 leaves under the replay benchmark's traffic. CPU time is
user plus system time, over all threads and with the start, and the median of ${ROUNDS} alternating rounds. Output is thrown
away. tshark dissects each packet and prints a line for it.
`;

function cpuSeconds(command: string[]): number {
  const script = 'TIMEFORMAT="%U %S"; time "$@" >/dev/null 2>&1';
  const { status, stderr } = spawnSync('bash', ['-c', script, 'bash', ...command], {
    encoding: 'utf8',
    env: { ...process.env, LC_ALL: 'C' },
  });
  if (status !== 0) throw new Error(`${command.join(' ')} failed`);
  const [user, system] = stderr.split(' ').map(Number);
  return user + system;
}

function measure(file: string): Cell[] {
  const commands = [
    [process.execPath, CLI, 'replay', file],
    ['tshark', '-n', '-r', file],
  ];
  const rounds = Array.from({ length: ROUNDS }, () => commands.map(cpuSeconds));
  const [replay, tshark] = commands.map((_, at) => rounds.map((round) => round[at]).sort((a, b) => a - b)[ROUNDS >> 1]);
  return [replay.toFixed(2), tshark.toFixed(2), `${(replay / tshark).toFixed(2)}x`];
}

export async function run(): Promise<void> {
  if (spawnSync('tshark', ['--version']).error) return console.log('Skipped: it needs tshark.');
  console.log(METHOD);
  const folder = await mkdtemp(join(tmpdir(), 'osqh-bench-'));
  try {
    const rows: Cell[][] = [];
    for (const [name, slowdown] of PACES) {
      const file = join(folder, `${slowdown}.pcapng`);
      await writeRecording(file, RECORDING_BYTES, slowdown);
      rows.push([name, ...measure(file)]);
    }
    console.log(formatTable(['CPU seconds', 'osqh replay', 'tshark', 'Ratio'], rows).join('\n'));
  } finally {
    await rm(folder, { recursive: true });
  }
}
