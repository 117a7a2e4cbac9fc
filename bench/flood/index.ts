import { type ChildProcess, fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { type Cell, formatTable } from '../../src/base/table.js';
import { FLOODS } from '../../test/limits/floods.js';
import { honestPeers, peakMemoryMiB } from '../../test/limits/honest-peers.js';
import { ScriptedPeer } from '../../test/support/scripted-peer.js';
import { until } from '../../test/support/wait.js';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
const FLOOD_MS = 8000;
const PROBE_EVERY_MS = 250;
const GIVE_UP_MS = 10_000;
const BYSTANDERS = 30;

export async function run(): Promise<void> {
  console.log(
    [
      `A fresh \`osqh run\` for each flood, with ${BYSTANDERS} more ultrapeers on compressed links. Another process floods it`,
      `for ${FLOOD_MS / 1000} s from one address. Every ${PROBE_EVERY_MS} ms, honest peers make one OOB search (query, hit, indication, claim,`,
      'delivery; with --osqh-delay 0) and a new leaf joins (handshake, ping, pong). Times are in ms, to within 10.',
      `A search with no hit after ${GIVE_UP_MS / 1000} s is lost. Memory is the peak resident size.\n`,
    ].join('\n'),
  );
  const names = Object.keys(FLOODS);
  const trials = { none: [], ...Object.fromEntries(names.map((name) => [name, [name]])), 'all at once': names };
  const rows: Cell[][] = [];
  for (const [label, floods] of Object.entries(trials)) {
    if (!process.env.FLOOD || label.includes(process.env.FLOOD)) rows.push([label, ...(await trial(floods))]);
  }
  const headings = ['flood', 'searches', 'lost', 'median', 'worst', 'join median', 'join worst', 'MiB', 'log lines'];
  console.log(`${formatTable(headings, rows).join('\n')}\n\nLoad average at the end: ${loadavg()[0]!.toFixed(1)}`);
}

async function trial(floods: string[]): Promise<Cell[]> {
  const dataDir = mkdtempSync(join(tmpdir(), 'osqh-flood-'));
  const flags = ['--host', '127.0.0.1', '--port', '0', '--admin-port', '0', '--data-dir', dataDir, '--osqh-delay', '0'];
  const node = spawn(process.execPath, [CLI, 'run', ...flags], { stdio: ['ignore', 'pipe', 'inherit'] });
  const children: ChildProcess[] = [node];
  const peers: { close(): void }[] = [];
  try {
    let log = '';
    node.stdout.on('data', (text) => (log += text));
    const port = await until(() => /"address":"127.0.0.1:(\d+)"/.exec(log)?.[1], 'the node to listen');
    const address = { ip: '127.0.0.1', port: Number(port) };
    const honest = await honestPeers(address);
    peers.push(honest);
    for (let count = 0; count < BYSTANDERS; count++) {
      const bystander = await ScriptedPeer.connect(address, { deflate: 'receive' });
      // They throw away what they get without inflating it.
      bystander.socket.unpipe().resume();
      peers.push(bystander);
    }
    if (floods.length > 0) {
      children.push(fork(new URL('flooder.ts', import.meta.url), [port, ...floods]));
      await once(children[1]!, 'message');
    }

    const [searches, joins]: Promise<number>[][] = [[], []];
    for (const end = performance.now() + FLOOD_MS; performance.now() < end; await sleep(PROBE_EVERY_MS)) {
      searches!.push(timed(honest.search(GIVE_UP_MS)));
      joins!.push(timed(honest.join()));
    }
    const [searchMs, joinMs] = [await Promise.all(searches!), await Promise.all(joins!)];
    if (children.some(({ exitCode }) => exitCode !== null)) throw new Error('the node or the flooder has ended');
    const answered = searchMs.filter(Number.isFinite);
    const memory = Math.round(peakMemoryMiB(node.pid!));
    return [
      searchMs.length,
      searchMs.length - answered.length,
      ...spread(answered),
      ...spread(joinMs),
      memory,
      log.split('\n').length - 1,
    ];
  } finally {
    for (const child of children.reverse()) if (child.kill('SIGKILL')) await once(child, 'exit');
    for (const peer of peers) peer.close();
    rmSync(dataDir, { recursive: true });
  }
}

function timed(work: Promise<void>): Promise<number> {
  const start = performance.now();
  return work.then(
    () => Math.round(performance.now() - start),
    () => Infinity,
  );
}

function spread(times: number[]): Cell[] {
  const sorted = times.toSorted((a, b) => a - b);
  return [sorted[sorted.length >> 1] ?? '-', sorted.at(-1) ?? '-'];
}
