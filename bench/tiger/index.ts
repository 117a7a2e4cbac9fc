// How fast files are hashed, against rhash.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { appendFileSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { formatBytes } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import { hashFiles, type FileToHash } from '../../src/tiger/hash-files.js';

const MiB = 2 ** 20;
const ROUNDS = 3;
const LOADS = [
  { count: 1, size: 512 * MiB },
  { count: 64, size: 4 * MiB },
  { count: 30_000, size: 200 },
];

const METHOD = `Files of random bytes, in the page cache, are hashed by Debian's \`rhash --tth\`, which makes only the tree's root, and by
the node's hashing thread, which makes the SHA-1, the root and the stored row. Each time is the least of ${ROUNDS} alternating
rounds by the wall clock, and the roots must agree. "Main thread" is the share of that time in which our event loop was busy.
`;

function makeFiles(folder: string, count: number, size: number): FileToHash[] {
  mkdirSync(folder);
  return Array.from({ length: count }, (_, index) => {
    const realPath = join(folder, String(index));
    writeFileSync(realPath, randomBytes(size % MiB));
    for (let at = size % MiB; at < size; at += MiB) appendFileSync(realPath, randomBytes(MiB));
    return { realPath, size };
  });
}

async function compare(folder: string, files: FileToHash[]): Promise<{ theirs: number; ours: number; busy: number }> {
  const best = { theirs: Infinity, ours: Infinity, busy: 0 };
  for (let round = 0; round < ROUNDS; round++) {
    let start = performance.now();
    const listing = execFileSync('rhash', ['--tth', '--uppercase', '-r', folder], { maxBuffer: 64 * MiB });
    best.theirs = Math.min(best.theirs, performance.now() - start);

    const lines: string[] = [];
    const before = performance.eventLoopUtilization();
    start = performance.now();
    for await (const [file, hashes] of hashFiles(files)) {
      if (hashes instanceof Error) throw hashes;
      lines.push(`${hashes.tree?.root}  ${file.realPath}`);
    }
    const ours = performance.now() - start;
    if (ours < best.ours) Object.assign(best, { ours, busy: performance.eventLoopUtilization(before).utilization });
    if (lines.sort().join() !== String(listing).trim().split('\n').sort().join()) throw new Error('the roots differ');
  }
  return best;
}

export async function run(): Promise<void> {
  console.log(METHOD);
  const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'osqh-bench-')));
  const rows: string[][] = [];
  try {
    for (const { count, size } of LOADS) {
      const folder = join(scratch, String(count));
      const { theirs, ours, busy } = await compare(folder, makeFiles(folder, count, size));
      const rate = (ms: number): string =>
        size < MiB ? `${Math.round(count / ms)},000 files/s` : `${formatBytes((count * size * 1000) / ms)}/s`;
      const load = `${count.toLocaleString('en-US')} of ${formatBytes(size)}`;
      rows.push([load, rate(theirs), rate(ours), `${(theirs / ours).toFixed(2)}x`, `${(100 * busy).toFixed(1)}%`]);
    }
  } finally {
    rmSync(scratch, { recursive: true });
  }
  console.log(formatTable(['Files', 'rhash', 'osqh', 'Speed', 'Main thread'], rows).join('\n'));
}
