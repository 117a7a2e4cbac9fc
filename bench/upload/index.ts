// How long a hit takes through the node while it uploads at full speed, or hashes.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { SystemClock } from '../../src/base/clock.js';
import { formatBytes } from '../../src/base/format.js';
import { systemRandom } from '../../src/base/random.js';
import { formatTable } from '../../src/base/table.js';
import { type Endpoint, formatEndpoint, parseEndpoint } from '../../src/wire/address.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { parseEntries } from '../../src/wire/hit.js';
import { kindOf } from '../../src/wire/message.js';
import { encodeQuery } from '../../src/wire/query.js';
import { LoadPeer } from '../live/load-peer.js';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
const FILE_BYTES = 512 * 2 ** 20;
const ROUNDS = 5;
const HITS_PER_ROUND = 200;
const HIT_EVERY_MS = 15;
// A busy link gathers its writes, and that wait would hide a small delay. Over this many, each link is quiet.
const QUERIERS = 12;
const SETTLE_MS = 400;

const execute = promisify(execFile);

/** Sends hits in by one ultrapeer link, and times them out by the links of their queries. */
class Probe {
  private readonly sentAt: number[] = [];
  private delays: number[] = [];

  constructor(
    private readonly responder: LoadPeer,
    private readonly queriers: LoadPeer[],
  ) {
    for (const querier of queriers) {
      querier.onMessage = (message) => {
        if (kindOf(message) !== 'queryHit') return;
        this.delays.push(performance.now() - this.sentAt[parseEntries(message)[0]!.index]!);
      };
    }
  }

  async round(): Promise<number[]> {
    const muids = this.queriers.map((querier) => {
      const muid = systemRandom.bytes(16);
      querier.queue(encodeQuery({ muid, ttl: 3 }, { text: `probe ${muid.toString('hex')}` }));
      querier.flush();
      return muid;
    });
    await sleep(SETTLE_MS);
    this.delays = [];
    const { address, guid } = this.responder;
    for (let sent = 0; sent < HITS_PER_ROUND; sent++) {
      const entries = [{ index: this.sentAt.length, size: 1, name: 'probe', sha1: undefined }];
      const header = { muid: muids[sent % muids.length]!, ttl: 3 };
      this.responder.queue(encodeHit(header, { responder: address, guid, entries }));
      this.sentAt.push(performance.now());
      this.responder.flush();
      await sleep(HIT_EVERY_MS);
    }
    await sleep(SETTLE_MS);
    if (this.delays.length < HITS_PER_ROUND) throw new Error(`only ${this.delays.length} hits came through`);
    return this.delays;
  }
}

/** Has curl fetch the file again and again until `work` ends. Returns the bytes a second. */
async function uploadDuring(url: string, work: Promise<unknown>): Promise<number> {
  let working = true;
  const done = work.finally(() => (working = false));
  done.catch(() => undefined);
  const startedAt = performance.now();
  let bytes = 0;
  for (; working; bytes += FILE_BYTES) await execute('curl', ['-fsS', '--noproxy', '*', '-o', '/dev/null', url]);
  await done;
  return (1000 * bytes) / (performance.now() - startedAt);
}

async function measure(node: Endpoint, share: string, dataDir: string): Promise<void> {
  const clock = new SystemClock((error) => console.error(error));
  const peers = await Promise.all(
    Array.from({ length: 1 + QUERIERS }, (_, n) => LoadPeer.connect(clock, node, `127.0.0.${2 + n}`, 'ultrapeer')),
  );
  try {
    const probe = new Probe(peers[0]!, peers.slice(1));
    await probe.round();
    const delays = { idle: [] as number[], uploading: [] as number[], hashing: [] as number[] };
    let speed = 0;
    for (let round = 0; round < ROUNDS; round++) {
      delays.idle.push(...(await probe.round()));
      const probing = probe.round();
      speed += (await uploadDuring(`http://${formatEndpoint(node)}/files/share/file`, probing)) / ROUNDS;
      delays.uploading.push(...(await probing));
    }
    writeFileSync(join(share, 'endless'), '');
    truncateSync(join(share, 'endless'), 2 ** 40);
    await execute(process.execPath, [CLI, 'console', '--data-dir', dataDir, 'rescan']);
    for (let round = 0; round < ROUNDS; round++) delays.hashing.push(...(await probe.round()));

    const quantile = (all: number[], share: number): number =>
      Float64Array.from(all).sort()[Math.floor(all.length * share)]!;
    const rows = Object.entries(delays).map(([state, all]) => [
      state,
      ...[0.5, 0.99].flatMap((share) => [
        `${quantile(all, share).toFixed(2)} ms`,
        `${(quantile(all, share) / quantile(delays.idle, share)).toFixed(2)}x`,
      ]),
    ]);
    console.log(formatTable(['node', 'median', 'to idle', 'p99', 'to idle'], rows).join('\n'));
    console.log(`\nThe upload ran at ${formatBytes(speed)}/s.`);
  } finally {
    for (const peer of peers) peer.close();
    clock.stop();
  }
}

export async function run(): Promise<void> {
  console.log(
    `The time of a hit from one deflated ultrapeer link to another through \`osqh run\`, on loopback.\n` +
      `${ROUNDS} rounds of ${HITS_PER_ROUND} hits, ${HIT_EVERY_MS} ms apart, for each state; idle and uploading alternate.\n` +
      `The upload is curl fetching a cached ${formatBytes(FILE_BYTES)} file with no rate cap.\n`,
  );
  const root = mkdtempSync(join(tmpdir(), 'osqh-bench-'));
  const [share, dataDir] = [join(root, 'share'), join(root, 'data')];
  mkdirSync(share);
  writeFileSync(join(share, 'file'), Buffer.alloc(FILE_BYTES, systemRandom.bytes(4099)));
  const flags = ['--host', '127.0.0.1', '--port', '0', '--admin-port', '0', '--data-dir', dataDir, '--share', share];
  const child = spawn(process.execPath, [CLI, 'run', ...flags], { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  try {
    let address: Endpoint | undefined;
    let hashed = false;
    for await (const line of createInterface(child.stdout)) {
      const entry = JSON.parse(line) as { event?: string; address: string; msg: string };
      if (entry.event === 'listening') address = parseEndpoint(entry.address);
      hashed ||= entry.msg === 'sharing files';
      if (address && hashed) break;
    }
    if (!address) throw new Error('the node did not start');
    child.stdout.resume();
    await measure(address, share, dataDir);
  } finally {
    child.kill();
    await exited;
    rmSync(root, { recursive: true });
  }
}
