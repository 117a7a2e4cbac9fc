import { copyFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { consoleAddressFile, ensureToken } from '../../src/admin/console/access.js';
import { HISTORY_FORMAT } from '../../src/admin/console/terminal.js';
import { lockDataFolder } from '../../src/admin/folder-lock.js';
import { silentLog } from '../../src/base/log.js';
import { StateFile } from '../../src/base/state-file.js';
import type { NodeOptions } from '../../src/index.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { realConsole, realNode, UNSAFE, uploadingConsole } from './support.js';

const stored = (name: string) => join(import.meta.dirname, '../fixtures/stored', name);

describe('the library', () => {
  it('starts with no console, gives copies of its counters, and frees its port', async () => {
    const node = await realNode({ maxLeaves: 7, osqhDelay: '1s' });
    expect([node.adminPort, node.metricsPort]).toEqual([undefined, undefined]);
    node.statistics().traffic.tcp.in.query.messages = 99;
    expect(node.statistics()).toMatchObject({
      status: { maxLeaves: 7 },
      traffic: { tcp: { in: { query: { messages: 0 } } } },
    });
    await node.stop();
    expect((await realNode({ port: node.port })).port).toBe(node.port);
  });

  it('checks its options as flags are checked', async () => {
    await expect(realNode({ maxLeafs: 1 } as NodeOptions)).rejects.toThrow(
      'unknown option maxLeafs; the nearest is maxLeaves',
    );
    await expect(realNode({ port: -1 })).rejects.toThrow('port: -1 is not from 0 to 65535');
  });

  it('releases the folder when a later step of the start fails', async () => {
    const [dataDir, other] = [scratchDir(), await realNode()];
    await expect(realNode({ dataDir, adminPort: 0, metricsPort: other.port })).rejects.toThrow(
      /in use; choose another --metrics-port/,
    );
    await expect(realNode({ dataDir })).resolves.toBeDefined();
  });
});

describe('changing a real node', () => {
  it('connects, drops, bans and unbans', async () => {
    const [{ run, json }, other] = [await realConsole(), await realNode()];
    const otherHeardBye = (count: number) => until(() => other.statistics().drops.links.bye === count);
    const connect = `connect 127.0.0.1:${other.port}`;
    const { id } = await json(connect);
    expect(await json('peers')).toMatchObject([{ id, direction: 'out', osqh: true }]);
    expect(await json(`drop ${id}`)).toEqual({ dropped: id });
    await otherHeardBye(1);

    await json(connect);
    expect(await json('ban 127.0.0.0/8')).toEqual({ banned: '127.0.0.0/8', linksClosed: 1 });
    await otherHeardBye(2);
    expect(await json('bans')).toEqual(['127.0.0.0/8']);
    expect(await run(connect)).toMatch(/^error: cannot connect.*blocked/);
    expect(await run('ban everyone')).toMatch(/^usage error/);
    expect(await run('unban 192.0.2.1')).toMatch(/^error: there is no ban/);
    await run('unban 127.0.0.0/8');
    expect(await run(connect)).toMatch(/^Connected/);
  });

  it('rescans, and shows shares, uploads and the queue', async () => {
    const { run, json } = await uploadingConsole();
    expect(await run('shares')).toMatch(/1 +1.0 MiB +music/);
    expect(await json('uploads')).toMatchObject([{ ip: '127.0.0.1', bytes: 1 << 20 }]);
    expect(await json('queue')).toMatchObject([{ position: 1, protocol: 'active' }]);
    for (const text of [await run('uploads'), await run('queue')]) {
      expect(text).toContain('music/a\\x1b[2J.ogg');
      expect(text).not.toMatch(UNSAFE);
    }
    expect(await run('status')).toContain('1 of 1 slots in use, 1 queued');
  });
});

describe('the data folder', () => {
  it.each([
    ['a short path', 'data'],
    ['a path too long for a socket', 'long'.repeat(40)],
  ])('is locked under any name, at %s', async (_, name) => {
    const [folder, alias] = [join(scratchDir(), name), join(scratchDir(), 'alias')];
    const lock = await lockDataFolder(folder);
    symlinkSync(folder, alias);
    await expect(lockDataFolder(alias)).rejects.toThrow(`another node is using the data folder ${alias}`);
    lock.release();
    (await lockDataFolder(alias)).release();
  });

  it('goes to exactly one of several that start at once', async () => {
    const folder = scratchDir();
    const results = await Promise.allSettled([1, 2, 3, 4].map(() => lockDataFolder(folder)));
    const locks = results.filter((result) => result.status === 'fulfilled');
    expect(locks).toHaveLength(1);
    locks[0]!.value.release();
  });

  it('gets a private, random token that lasts', async () => {
    const folder = scratchDir();
    const token = await ensureToken(folder, silentLog);
    expect(statSync(join(folder, 'admin-token')).mode & 0o777).toBe(0o600);
    expect(await ensureToken(folder, silentLog)).toBe(token);
    expect(await ensureToken(scratchDir(), silentLog)).not.toBe(token);
  });

  it("keeps the operator's own token however it was saved, and replaces an empty one", async () => {
    const folder = scratchDir();
    const file = join(folder, 'admin-token');
    writeFileSync(file, '\uFEFFchosen-by-the-operator\r\n', { encoding: 'utf16le', mode: 0o644 });
    expect(await ensureToken(folder, silentLog)).toBe('chosen-by-the-operator');
    expect(statSync(file).mode & 0o777).toBe(0o600);
    writeFileSync(file, '\n');
    expect(await ensureToken(folder, silentLog)).toMatch(/^[0-9a-f]{48}$/);
  });

  it('opens the first format of each stored file', async () => {
    const folder = scratchDir();
    copyFileSync(stored('console-v1.json'), join(folder, 'console.json'));
    copyFileSync(stored('console-history-v1.json'), join(folder, 'history'));
    expect(await consoleAddressFile(folder, silentLog).load()).toEqual({ ip: '127.0.0.1', port: 6347 });
    expect(await new StateFile(join(folder, 'history'), HISTORY_FORMAT, silentLog).load()).toEqual({
      lines: ['peers', 'status'],
    });
  });
});
