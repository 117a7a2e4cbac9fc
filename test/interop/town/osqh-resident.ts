import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type Endpoint, formatEndpoint } from '../../../src/wire/address.js';
import { until } from '../../support/wait.js';
import type { Folder } from './folders.js';
import type { Resident } from './resident.js';

interface LogLine {
  level: string;
  time: string;
  event?: string;
  msg: string;
  peer?: number;
  address?: string;
  reason?: string;
  detail?: string;
}

/** `osqh run` as an operator starts it. Only debug lines tell of leaves, and three consoles need three ports. */
export async function startOsqh(name: string, ip: string, files: Folder, cli: string, dials: Endpoint[]) {
  const dir = mkdtempSync(join(tmpdir(), 'osqh-town-'));
  const [share, state] = [join(dir, 'shared'), ['--data-dir', join(dir, 'state')]];
  mkdirSync(share);
  for (const [file, content] of Object.entries(files)) writeFileSync(join(share, file), content);
  const flags = ['--host', ip, '--share', share, '--admin-port', '0', '--log-level', 'debug', ...state];
  const connect = dials.flatMap((peer) => ['--connect', formatEndpoint(peer)]);
  const child = spawn(process.execPath, [cli, 'run', ...flags, ...connect], { env: { PATH: process.env.PATH } });
  const exited = once(child, 'close');
  let log = '';
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', (text) => (log += text));

  const lines = (): LogLine[] => (log.match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line));
  const links = (msg: string) => lines().filter((line) => line.msg === msg);
  const ipOf = ({ address }: LogLine) => address!.split(':')[0]!;
  const ask = async (command: string) =>
    (await promisify(execFile)(process.execPath, [cli, 'console', ...state, command])).stdout;
  const resident = {
    name,
    address: { ip, port: 6346 },
    get log() {
      return log;
    },
    ask,
    async neighbours() {
      const closed = new Set(links('link down').map(({ peer }) => peer));
      return links('link up').flatMap((line) => (closed.has(line.peer) ? [] : ipOf(line)));
    },
    closedLinks: () =>
      links('link down').map((down) => ({
        ip: ipOf(down),
        reason: `${down.reason} ${down.detail ?? ''}`.trim(),
        ageMs: Date.parse(down.time) - Date.parse(links('link up').find(({ peer }) => peer === down.peer)!.time),
      })),
    async complaints() {
      if (child.exitCode !== null || child.signalCode) return [`ended: ${log.slice(-500)}`];
      return lines().flatMap((line) => (['error', 'fatal'].includes(line.level) ? JSON.stringify(line) : []));
    },
    async stop() {
      child.kill('SIGKILL');
      await exited;
      rmSync(dir, { recursive: true, force: true });
    },
  } satisfies Resident & { ask: unknown };
  await until(() => lines().some(({ event }) => event === 'listening'), `${name} to listen`, 120_000).catch(
    async () => {
      await resident.stop();
      throw new Error(`${name} did not start:\n${log}`);
    },
  );
  return resident;
}
