import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { UserError } from '../../../src/base/errors.js';
import { seededRandom } from '../../../src/base/random.js';
import { Download } from '../../../src/download/download.js';
import { planFor } from '../../../src/download/plan.js';
import { scratchDir } from '../../support/scratch.js';
import { until } from '../../support/wait.js';
import { digestOf, digestOfFolder, torrentOf, type Tree } from './content.js';

export const CLI = fileURLToPath(new URL('../../../dist/cli.js', import.meta.url));

export function saveTorrent(bytes: Buffer) {
  const path = join(scratchDir(), 'test.torrent');
  writeFileSync(path, bytes);
  return path;
}

export const torrentFile = (tree: Tree, fields = {}, pieceLength?: number) =>
  saveTorrent(torrentOf(tree, fields, pieceLength).bytes);

/** A download over real sockets, whose every wait is on a virtual clock. */
export async function startDownload(source: string, options = {}) {
  const { out = scratchDir(), peerPorts = [], clock = new VirtualClock(), seed = 1, ...rest } = options;
  const random = seededRandom(seed);
  const peers = peerPorts.map((port) => ({ host: '127.0.0.1', port }));
  const download = new Download(await planFor(source, peers, random), {
    out,
    clock,
    random,
    wallClock: () => 1_700_000_000_000 + clock.now(),
    listen: { host: '127.0.0.1' },
    ...rest,
  });
  let over = false;
  const finished = download.run().finally(() => (over = true));
  const outcome = finished.catch((error) => error);
  const stop = () => (download.stop(new UserError('stopped by the test')), outcome);
  onTestFinished(async () => void (await stop()));
  const sources = () => download.report().sources;
  return {
    download,
    out,
    clock,
    finished,
    stop,
    sources,
    port: () => until(() => download.addressFrom('127.0.0.1').port),
    /** Waits for a source to have a note that matches. */
    noted: (pattern: RegExp) => until(() => sources().find(({ note }) => pattern.test(note ?? '')), String(pattern)),
    /** Lets time pass whenever a source rests, and gives the final path or the error. */
    async settle() {
      await until(() => {
        if (!sources().some(({ state }) => state === 'active')) clock.advance(500);
        return over;
      });
      return outcome;
    },
    async expectTree(tree: Tree) {
      await finished;
      expect(digestOfFolder(out)).toEqual(digestOf(tree));
    },
  };
}

/** Runs the real command. `wrapper` is a command line that it is handed to. */
export function spawnGet(args: string[], { env = {}, wrapper = [] } = {}) {
  const [program, ...rest] = [...wrapper, process.execPath, CLI, 'get', '--host', '127.0.0.1', ...args];
  const child = spawn(program, rest, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (output.stdout += chunk));
  child.stderr.on('data', (chunk) => (output.stderr += chunk));
  onTestFinished(() => void child.kill('SIGKILL'));
  return { child, output, exited: once(child, 'close').then(([code]) => ({ code, ...output })) };
}
