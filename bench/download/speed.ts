import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { formatBytes } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import { ARIA2_SEALED, startNginx } from '../../test/download/support/real-programs.js';
import { median, writeSample } from './sample.js';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
const SIZES = [1e9, 25e7];
const PIECE_BYTES = 1024 * 1024;
const ROUNDS = 5;

interface Timing {
  seconds: number;
  peakBytes: number;
  requests: number;
}

function peakOf(pid: number | undefined): number {
  try {
    return 1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0);
  } catch {
    return 0;
  }
}

async function time([program, ...args]: string[]): Promise<Omit<Timing, 'requests'>> {
  // Neither program should pay for writing out what the last one left in the page cache.
  execFileSync('sync');
  const startedAt = performance.now();
  const child = spawn(program!, args, { stdio: 'ignore' });
  let peakBytes = 0;
  const watch = setInterval(() => (peakBytes = Math.max(peakBytes, peakOf(child.pid))), 50);
  const [code] = await once(child, 'exit').finally(() => clearInterval(watch));
  if (code !== 0) throw new Error(`${program} exited with ${code}`);
  return { seconds: (performance.now() - startedAt) / 1000, peakBytes };
}

export async function compareSpeed(dir: string): Promise<void> {
  console.log(`One nginx on loopback as a torrent's only web seed, with 1 MiB pieces. Each program is timed from start to
exit, in turns, ${ROUNDS} times, and its file is compared with the original. aria2c runs without preallocation.\n`);
  const out = join(dir, 'out');
  for (const size of SIZES) {
    const sample = writeSample(dir, size, PIECE_BYTES);
    const nginx = await startNginx(sample.root, dir);
    const torrent = sample.torrent(nginx.url);
    const commands = {
      osqh: [process.execPath, CLI, 'get', torrent, '--out', out, '--host', '127.0.0.1'],
      aria2c: ['aria2c', ...ARIA2_SEALED, '--seed-time=0', '--file-allocation=none', `--dir=${out}`, torrent],
    };
    const timings: Record<string, Timing[]> = { osqh: [], aria2c: [] };
    try {
      for (let round = 0; round < ROUNDS; round++) {
        for (const [name, command] of Object.entries(commands)) {
          const before = nginx.requests().length;
          const timing = await time(command);
          execFileSync('cmp', [join(out, 'file.bin'), join(sample.root, 'file.bin')]);
          timings[name]!.push({ ...timing, requests: nginx.requests().length - before });
          rmSync(out, { recursive: true });
        }
      }
    } finally {
      await nginx.stop();
    }
    const secondsOf = (name: string): number[] => timings[name]!.map(({ seconds }) => seconds);
    const rows = Object.entries(timings).map(([name, runs]) => [
      name,
      median(secondsOf(name)).toFixed(2),
      secondsOf(name)
        .map((seconds) => seconds.toFixed(2))
        .join(' '),
      Math.max(...runs.map(({ requests }) => requests)),
      formatBytes(Math.max(...runs.map(({ peakBytes }) => peakBytes))),
    ]);
    console.log(
      formatTable([`${size / 1e9} GB`, 'median s', 'each run', 'most requests', 'peak memory'], rows).join('\n'),
    );
    console.log(`osqh / aria2c: ${(median(secondsOf('osqh')) / median(secondsOf('aria2c'))).toFixed(2)}x\n`);
  }
}
