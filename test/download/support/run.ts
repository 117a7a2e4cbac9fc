import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, vi } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { UserError } from '../../../src/base/errors.js';
import { seededRandom } from '../../../src/base/random.js';
import { Download } from '../../../src/download/download.js';
import { get } from '../../../src/download/get.js';
import { planFor } from '../../../src/download/planner.js';
import { spawnCli, type CliOptions } from '../../support/cli.js';
import { scratchDir } from '../../support/scratch.js';
import { until } from '../../support/wait.js';
import { digestOf, digestOfFolder, torrentOf, type Tree } from './content.js';

// A proxy that is set for the package registry must not get the tests' requests. The commands inherit this.
for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];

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
      for (let ticks = 1; !over; ticks++) {
        const busy = sources().filter(({ state }) => state === 'active' || state === 'waiting');
        // With every source at rest nothing is on the wire, so no reply can be overtaken by the clock.
        const allRest = busy.length > 0 && busy.every(({ note }) => note?.includes('; trying again in'));
        if (allRest || (ticks % 10 === 0 && !busy.some(({ state }) => state === 'active'))) clock.advance(500);
        await (allRest ? nextTurn() : sleep(1));
      }
      return outcome;
    },
    async expectTree(tree: Tree) {
      await finished;
      expect(digestOfFolder(out)).toEqual(digestOf(tree));
    },
  };
}

/** What the command does once its flags are read, without the cost of a process. */
export async function getHere(sources: string | string[], { out = scratchDir(), ...options } = {}) {
  const output = { stdout: '', stderr: '' };
  const screen = (name: keyof typeof output) => ({ write: (text: string) => (output[name] += text) });
  const usual = { sources: [sources].flat(), inputs: [], out, peers: [], listen: undefined, json: false };
  const code = await get({ ...usual, ...options }, { stdout: screen('stdout'), stderr: screen('stderr') }).then(
    () => 0,
    (error) => {
      if (!(error instanceof UserError)) throw error;
      output.stderr += `osqh: ${error.message}\n`;
      return error.exitCode;
    },
  );
  return { code, ...output, out };
}

/** Sets variables until the test ends. */
export function setEnv(variables: Record<string, string>) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

/** Runs the real command, listening on loopback only. It searches only where `args` say, never on the default port. */
export function spawnGet(args: string[], options?: CliOptions) {
  const searches = args.includes('--connect') || args.includes('--data-dir');
  return spawnCli(['get', '--host', '127.0.0.1', ...(searches ? [] : ['--no-search']), ...args], options);
}

export const runGet = (args: string[], options?: CliOptions) => spawnGet(args, options).exited;
