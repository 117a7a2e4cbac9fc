import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { silentLog } from '../../../src/base/log.js';
import { Problems } from '../../../src/base/problems.js';
import { seededRandom } from '../../../src/base/random.js';
import { replaceFile } from '../../../src/base/replace-file.js';
import { BanStore } from '../../../src/net/files/ban-store.js';
import { DataFolder, RETRY_EVERY_MS } from '../../../src/net/files/data-folder.js';
import { loadGuid } from '../../../src/net/files/identity.js';
import { AddressPolicy } from '../../../src/routing/hosts/address-policy.js';
import { startNode } from '../../support/node.js';
import { scratchDir } from '../../support/scratch.js';
import { settingsWith } from '../../support/settings.js';
import { until } from '../../support/wait.js';

async function watched() {
  const [path, clock, problems] = [join(scratchDir(), 'data'), new VirtualClock(), new Problems()];
  const folder = await DataFolder.open(path, problems, silentLog);
  const [bans, policy] = [await BanStore.open(path, silentLog), new AddressPolicy(settingsWith({}))];
  folder.watch(clock, await loadGuid(path, seededRandom(1), silentLog), () => bans.mergeLate(policy, folder));
  onTestFinished(() => folder.close());
  const read = (name: string) => readFileSync(join(path, name), 'utf8');
  const kinds = () => problems.current.map(({ kind }) => kind).join();
  const runUntil = (condition: () => unknown) => until(() => condition() || void clock.advance(RETRY_EVERY_MS));
  return { path, clock, problems, bans, policy, read, kinds, runUntil };
}

test('a write that fails is a problem, and its newest text is stored once it can be', async () => {
  const { path, problems, read, kinds, runUntil } = await watched();
  rmSync(path, { recursive: true });
  for (const text of ['older', 'newer']) await expect(replaceFile(join(path, 'any'), text)).rejects.toThrow();
  expect(problems.current).toMatchObject([
    { kind: 'stateNotSaved', what: expect.stringMatching(/save any in .*ENOENT/) },
  ]);
  await runUntil(() => kinds() === '');
  expect(read('any')).toBe('newer');
});

test('a folder that is mounted late loses nothing, and its bans come into force', async () => {
  const { path, bans, policy, read, runUntil, problems } = await watched();
  bans.restore(policy, ['192.0.2.1']);
  const late = join(path, '..', 'late');
  mkdirSync(late);
  const guid = `{"version":1,"guid":"${'ab'.repeat(16)}"}`;
  writeFileSync(join(late, 'guid.json'), guid);
  writeFileSync(join(late, 'hashes.json'), 'precious');
  writeFileSync(join(late, 'bans.json'), '{"version":1,"bans":["192.0.2.2"]}');
  rmSync(path, { recursive: true });
  renameSync(late, path);

  await expect(replaceFile(join(path, 'hashes.json'), 'empty')).rejects.toThrow('state of another run');
  bans.save(policy);
  expect(await bans.confirm()).toBe(false);
  await runUntil(() => read('bans.json').includes('192.0.2.1'));
  expect([JSON.parse(read('bans.json')).bans, policy.blocks('192.0.2.2')]).toEqual([['192.0.2.1', '192.0.2.2'], true]);
  expect([read('guid.json'), read('hashes.json')]).toEqual([guid, 'precious']);
  expect(problems.current).toContainEqual(expect.objectContaining({ kind: 'dataFolderReplaced' }));
});

test('a ban that was confirmed while the disk was unmounted is on it once it is back', async () => {
  const { path, bans, policy, read, runUntil } = await watched();
  const disk = `${path}-unmounted`;
  renameSync(path, disk);
  mkdirSync(path);
  bans.restore(policy, ['192.0.2.1']);
  bans.save(policy);
  expect(await bans.confirm()).toBe(true);
  renameSync(path, `${path}-beneath`);
  renameSync(disk, path);
  await runUntil(() => existsSync(join(path, 'bans.json')));
  expect(JSON.parse(read('bans.json')).bans).toEqual(['192.0.2.1']);
});

test('a folder that is deleted gets back what the node wrote there, but not the GUID that marks its disk', async () => {
  const { path, read, runUntil } = await watched();
  await replaceFile(join(path, 'any'), 'text');
  rmSync(path, { recursive: true });
  await runUntil(() => existsSync(join(path, 'any')));
  expect([read('any'), readdirSync(path)]).toEqual(['text', ['any']]);
});

test.skipIf(process.platform === 'win32')('a disk that does not answer is a problem until it does', async () => {
  const { path, clock, kinds } = await watched();
  const [file, pipe] = [join(path, 'guid.json'), join(path, 'pipe')];
  execFileSync('mkfifo', [pipe]);
  renameSync(pipe, file);
  clock.advance(3 * RETRY_EVERY_MS);
  expect(kinds()).toBe('dataFolderSlow');
  await writeFile(file, '');
  await until(() => kinds() === '');
});

test('a ban that could not be stored is not confirmed, and is stored at the stop if it can be by then', async () => {
  const dataDir = scratchDir();
  const [node, obstacle] = [await startNode({ dataDir }), join(dataDir, 'bans.json.tmp')];
  mkdirSync(obstacle);
  node.ban('192.0.2.1');
  expect(await node.bansAreStored()).toBe(false);
  rmSync(obstacle, { recursive: true });
  await node.stop();
  expect((await startNode({ dataDir })).core.policy.bans).toEqual(['192.0.2.1']);
});
