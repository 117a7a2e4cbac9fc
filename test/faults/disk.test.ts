import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, type TestContext } from 'vitest';
import { runScript } from '../admin/support.js';
import { exchange } from '../net/support.js';
import { startCliNode } from '../support/cli.js';
import { linkTo, startNode } from '../support/node.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';

const PAGE = 4096;
const NO_TOKEN = 'cannot store the console token, so nobody can log in';

/** A small file system in a mount namespace of its own, since permissions do not stop root. */
async function smallDisk(context: TestContext) {
  requireProgram(context, 'a mount namespace', 'unshare -rm mount -t tmpfs none /tmp');
  const dataDir = scratchDir();
  const holder = spawn('unshare', [
    '-rm',
    'sh',
    '-c',
    'mount -t tmpfs -o size=64k none "$0" && echo && read _',
    dataDir,
  ]);
  onTestFinished(() => void holder.kill());
  await once(holder.stdout, 'data');
  const enter = ['--target', String(holder.pid), '--user', '--mount', '--preserve-credentials'];
  const seenFromHere = `/proc/${holder.pid}/root${dataDir}`;
  return {
    files: () => readdirSync(seenFromHere),
    read: (name: string) => readFileSync(join(seenFromHere, name), 'utf8'),
    remove: (name: string) => rmSync(join(seenFromHere, name)),
    fill(freeBytes: number) {
      const ballast = join(seenFromHere, 'ballast');
      expect(() => writeFileSync(ballast, Buffer.alloc(1 << 20))).toThrow('ENOSPC');
      truncateSync(ballast, statSync(ballast).size - freeBytes);
    },
    makeReadOnly: () => execFileSync('nsenter', [...enter, 'mount', '-o', 'remount,bind,ro', dataDir]),
    /** Runs a node until it has routed a search and heard of `hosts` ultrapeers, and stops it. */
    async runNode(hosts: number, beforeStopping = () => {}) {
      const node = await startCliNode([], { dataDir, wrapper: ['nsenter', ...enter] });
      const target = { address: { ip: '127.0.0.1', port: node.port } };
      const naming = (net: number) => {
        const named = Array.from({ length: hosts / 2 }, (_, index) => `127.0.${net}.${index + 1}:6346`);
        return { 'X-Try-Ultrapeers': named.join() };
      };
      const secure = await linkTo(target, { tls: 'direct', headers: naming(1) });
      await exchange(secure, await linkTo(target, { headers: naming(2) }));
      const status = JSON.parse(/{.*}/.exec(await runScript(node.adminPort, 'status --json\n'))![0]);
      beforeStopping();
      node.child.kill('SIGTERM');
      expect(await node.exited).toMatchObject({ code: 0, stderr: '' });
      const complaints = node.logs().filter(({ level }) => level !== 'info');
      return { guid: secure.headers.guid, complaints, problems: status.problems };
    },
  };
}

describe('a full data folder', () => {
  test('at the first start leaves a node that works, warns and stores no broken file', async (context) => {
    const disk = await smallDisk(context);
    disk.fill(0);
    const { complaints, problems } = await disk.runNode(2);
    expect(complaints).toContainEqual(expect.objectContaining({ msg: NO_TOKEN }));
    expect(problems).toMatchObject([{ kind: 'stateNotSaved', what: expect.stringMatching(/guid.json.*ENOSPC/) }]);
    expect(complaints).toContainEqual(expect.objectContaining({ file: expect.stringContaining('guid.json') }));
    for (const complaint of complaints)
      expect(complaint).toMatchObject({ level: 'warn', reason: expect.stringContaining('ENOSPC') });
    expect(disk.files()).toEqual(['ballast']);
  });

  test('with room for only part of a file keeps the old one', async (context) => {
    const disk = await smallDisk(context);
    await disk.runNode(2);
    const [hosts, files] = [disk.read('hosts.json'), disk.files()];
    // A hundred hosts take two pages.
    const { complaints } = await disk.runNode(100, () => disk.fill(PAGE));
    expect(disk.read('hosts.json')).toBe(hosts);
    expect(complaints).toMatchObject([{ msg: 'cannot save state', file: expect.stringContaining('hosts.json') }]);
    expect(disk.files().sort()).toEqual([...files, 'ballast'].sort());
  });
});

test('a read-only data folder still gives the node its identity', async (context) => {
  const disk = await smallDisk(context);
  const first = await disk.runNode(2);
  expect(first.complaints).toEqual([]);
  disk.remove('admin-token');
  disk.makeReadOnly();
  const { guid, complaints, problems } = await disk.runNode(4);
  expect(complaints).toContainEqual(expect.objectContaining({ msg: NO_TOKEN }));
  expect(problems).toMatchObject([{ kind: 'stateNotSaved', what: expect.stringContaining('EROFS') }]);
  expect(guid).toBe(first.guid);
  expect(complaints.length).toBeGreaterThan(0);
  for (const complaint of complaints)
    expect(complaint).toMatchObject({ level: 'warn', reason: expect.stringContaining('EROFS') });
});

/** Stops the process again and again, until it stands still at a moment when `condition` holds. */
async function freezeWhile(child: ChildProcess, condition: () => boolean) {
  await until(async () => {
    child.kill('SIGSTOP');
    await sleep(2);
    return condition() || !child.kill('SIGCONT');
  });
}

test('kill -9 at any moment of saving leaves whole files, and no pile of temporary ones', async () => {
  const dataDir = scratchDir();
  const built = (path: string) => JSON.stringify(new URL(`../../dist/${path}.js`, import.meta.url).href);
  // A node saves every 30 s. This does the same without a pause, so that most kills fall in a save.
  const saver = `
    import { VirtualClock } from ${built('base/clock')};
    import { HostStore } from ${built('net/files/host-store')};
    import { HostCache } from ${built('routing/hosts/host-cache')};
    const hosts = new HostCache();
    const log = { warn: () => process.exit(3) };
    const store = await HostStore.open(process.argv[1], hosts, new VirtualClock(), log);
    for (let port = 1; port <= 2000; port++) hosts.add({ ip: '127.0.0.30', port, verified: false, osqh: false });
    await store.close();
    console.log();
    for (;;) await (hosts.revision++, store.close());`;
  for (let kills = 0; kills < 6; kills++) {
    const startedAt = Date.now();
    const isBeingWritten = (name: string) =>
      name !== 'hosts.json' && Number(statSync(join(dataDir, name), { throwIfNoEntry: false })?.mtimeMs) > startedAt;
    const child = spawn(process.execPath, ['--input-type=module', '-e', saver, dataDir], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    const exited = once(child, 'exit');
    await Promise.race([once(child.stdout, 'data'), exited]);
    await sleep(Math.random() * 20);
    if (kills % 2 === 0) await freezeWhile(child, () => readdirSync(dataDir).some(isBeingWritten));
    child.kill('SIGKILL');
    expect(await exited).toEqual([null, 'SIGKILL']);
    expect(JSON.parse(readFileSync(join(dataDir, 'hosts.json'), 'utf8')).hosts).toHaveLength(2000);
    expect(readdirSync(dataDir).length).toBeLessThanOrEqual(2);
  }
  const node = await startNode({ dataDir });
  expect([node.hosts.length, node.logged.at('warn')]).toEqual([2000, []]);
});

test('kill -9 of a running node leaves its folder free and its identity whole', async () => {
  const dataDir = scratchDir();
  const guids = new Set();
  for (const afterMs of [0, 2, 5]) {
    const node = await startCliNode([], { dataDir });
    const headers = { 'X-Try-Ultrapeers': `127.0.0.30:${afterMs + 1}` };
    guids.add((await linkTo({ address: { ip: '127.0.0.1', port: node.port } }, { headers })).headers.guid);
    node.child.kill('SIGTERM');
    await sleep(afterMs);
    node.child.kill('SIGKILL');
    await node.exited;
    expect(node.logs().filter(({ level }) => level !== 'info')).toEqual([]);
  }
  expect(guids.size).toBe(1);
});
