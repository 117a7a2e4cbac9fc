// What reading in rounds saves a busy node, and what it costs its searches and its uploads.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { formatBytes } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import { formatEndpoint } from '../../src/wire/address.js';
import { compare, isWanted, ROUNDS, TIMES } from '../live/compare.js';
import { startOsqh } from '../live/subjects.js';
import { Trial, USUAL_SIZE } from '../live/trial.js';
import { MIXES } from '../live/workload.js';

const LOAD = { ...USUAL_SIZE, ...TIMES, mix: MIXES.real, queriesPerSecond: 500, writesEachMessage: true };
const NAPS = ['--nap', '40ms'];
const MiB = 2 ** 20;
const UPLOADS = [
  { name: 'no cap', bytes: 512 * MiB, flags: [] },
  { name: '--upload-rate 2MiB', bytes: 12 * MiB, flags: ['--upload-rate', '2MiB'] },
];
/** By then the file is hashed, and the load has begun. */
const FETCH_AFTER_MS = 4000;

const execute = promisify(execFile);

/** The bytes a second at which curl gets the shared file while the node is under the load. */
async function uploadSpeed(share: string, flags: string[]): Promise<number> {
  const trial = await Trial.prepare(LOAD);
  const node = await startOsqh('--share', share, ...flags);
  try {
    await trial.peers.join(node.address);
    const url = `http://${formatEndpoint(node.address)}/files/${basename(share)}/file`;
    const fetch = () => execute('curl', ['-fsS', '--noproxy', '*', '-o', '/dev/null', '-w', '%{speed_download}', url]);
    const [{ stdout }] = await Promise.all([sleep(FETCH_AFTER_MS).then(fetch), trial.measure(node)]);
    return Number(stdout);
  } finally {
    trial.close();
    await node.stop();
  }
}

export async function run(): Promise<void> {
  console.log(
    `Method: the live benchmark at ${LOAD.queriesPerSecond} queries a second, each on its own. Median of ${ROUNDS} trials.`,
  );
  const contenders = { 'osqh --nap 40ms': () => startOsqh(...NAPS), osqh: () => startOsqh() };
  for (const [name, mix] of Object.entries(MIXES)) await compare(name, contenders, { ...LOAD, mix });
  if (!isWanted('upload')) return;

  const share = mkdtempSync(join(tmpdir(), 'osqh-bench-'));
  try {
    const rows = [];
    for (const { name, bytes, flags } of UPLOADS) {
      writeFileSync(join(share, 'file'), Buffer.alloc(bytes, name));
      const speeds = [await uploadSpeed(share, [...flags, ...NAPS]), await uploadSpeed(share, flags)];
      rows.push([name, ...speeds.map((speed) => `${formatBytes(speed)}/s`), `${(speeds[0] / speeds[1]).toFixed(2)}x`]);
    }
    console.log(
      `\n${formatTable(['an upload under the real mix, one trial', ...Object.keys(contenders), 'ratio'], rows).join('\n')}`,
    );
  } finally {
    rmSync(share, { recursive: true });
  }
}
