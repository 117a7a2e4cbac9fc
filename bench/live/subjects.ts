import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { type Endpoint, parseEndpoint } from '../../src/wire/address.js';
import { GtkGnutella } from '../../test/interop/support/gtk-gnutella.js';
import { isSealed } from '../../test/interop/support/namespace.js';

/** `BENCH_CLI` names another build to measure, such as an earlier release. */
const CLI = process.env.BENCH_CLI ?? fileURLToPath(new URL('../../dist/cli.js', import.meta.url));

/** A node under test, in a process of its own. */
export interface Subject {
  address: Endpoint;
  pid: number;
  stop(): Promise<void>;
}

export interface Size {
  ultrapeers: number;
  leaves: number;
}

const nodeIp = (): string => (isSealed() ? '203.0.113.2' : '127.0.0.1');

/** Each neighbour has its own address, as gtk-gnutella demands. The sealed namespace has room for 250. */
export const peerIp = (index: number): string =>
  isSealed() && index < 250 ? `198.51.100.${2 + index}` : `127.1.${Math.floor(index / 250)}.${2 + (index % 250)}`;

/** gtk-gnutella takes the namespace's third range, 192.0.2.0/24, for unroutable, and would clear the OOB flag. */
export const querierIp = (index: number): string => `${isSealed() ? '203.0.113' : '127.2.0'}.${100 + index}`;

/** `osqh run` as a user starts it: no flag that is not given here. */
export async function startOsqh(...flags: string[]): Promise<Subject> {
  const dataDir = mkdtempSync(join(tmpdir(), 'osqh-bench-'));
  const args = [CLI, 'run', '--host', nodeIp(), '--port', '0', '--admin-port', '0', '--data-dir', dataDir, ...flags];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  const address = await new Promise<Endpoint>((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => {
      const logged = JSON.parse(line);
      if (logged.event === 'listening') resolve(parseEndpoint(logged.address)!);
    });
    void exited.then(() => reject(new Error('osqh run ended')));
  });
  const stop = async (): Promise<void> => {
    child.kill();
    await exited;
    rmSync(dataDir, { recursive: true, force: true });
  };
  return { address, pid: child.pid!, stop };
}

export async function startGtkGnutella({ ultrapeers, leaves }: Size): Promise<Subject> {
  const settings = {
    log_query_hits: false,
    max_leaves: leaves + 100,
    max_connections: ultrapeers + 10,
    up_connections: ultrapeers,
  };
  // libfaketime would add to its CPU time, so it must be a build that does not find itself too old.
  const gtk = await GtkGnutella.start({ ip: nodeIp(), settings, realClock: true });
  return { address: gtk.address, pid: gtk.pid, stop: () => gtk.stop() };
}
