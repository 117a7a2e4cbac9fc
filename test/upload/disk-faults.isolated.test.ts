import { access, chmod, lstat, open, opendir, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { afterEach, expect, it, vi } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { until } from '../support/wait.js';
import { makeFolders, passTime, shareFiles, startSharing, urlOf, writeFiles } from './support/sharing-rig.js';

vi.mock('node:fs/promises', { spy: true });

const real = await vi.importActual('node:fs/promises');
afterEach(() => void vi.resetAllMocks());

const noDescriptors = Object.assign(new Error('too many open files'), { code: 'EMFILE' });

/** Calls for paths in `folder` wait until `wake`, as on a file server that has stopped answering. */
function hang(folder, calls = { lstat, open, opendir, realpath }) {
  const disk = { stuck: 0 };
  const awake = new Promise((resolve) => (disk.wake = resolve));
  for (const [name, call] of Object.entries(calls)) {
    vi.mocked(call).mockImplementation(async (path, ...rest) => {
      if (String(path).startsWith(folder)) await (disk.stuck++, awake);
      return real[name](path, ...rest);
    });
  }
  return disk;
}

it('a scan with no file descriptors left drops nothing, and is repeated', async () => {
  const { sharing, share, clock, names, problems } = await shareFiles({ 'folder/kept': 'a' });
  writeFiles(share, { fresh: 'b' });
  vi.mocked(opendir).mockImplementationOnce(real.opendir).mockRejectedValueOnce(noDescriptors);
  await sharing.rescan();
  expect([names('kept'), names('fresh'), problems()]).toEqual([['kept'], [], ['shareUnscanned']]);
  clock.advance(60_000);
  await until(() => names('fresh').length === 1 && problems().length === 0);
});

it('a request with no file descriptors left gets a 503, the log only a few lines, and the file stays shared', async () => {
  const { get, warnings, sharing } = await shareFiles({ kept: 'a' });
  for (let n = 0; n < 10; n++) {
    vi.mocked(open).mockRejectedValueOnce(noDescriptors);
    expect(await get(urlOf('a'))).toMatchObject({ status: 503, headers: { 'retry-after': '60' } });
  }
  expect([sharing.stats().requests.readError, warnings().length]).toEqual([10, 5]);
  expect((await get(urlOf('a'))).status).toBe(200);
});

it('a slow disk at start gives a 503 and not a 404, which would send queued clients away', async () => {
  const folders = makeFolders({ kept: 'a' });
  const { wake: finishListing } = hang(folders.share, { opendir });
  const { get, sharing } = await startSharing(folders, { hashed: false });
  const early = await get(urlOf('a'));
  finishListing();
  await sharing.rescan();
  expect([early.status, (await get(urlOf('a'))).status, (await get(urlOf('b'))).status]).toEqual([503, 200, 404]);
});

it('a share that hangs takes one thread, is a problem, holds up no other, and comes back', async () => {
  const folders = makeFolders({ kept: 'a' });
  writeFiles(folders.root, { 'local/other': 'b' });
  const rig = await startSharing(folders, { share: [folders.share, join(folders.root, 'local')] });
  const disk = hang(folders.share);
  const early = Promise.all([1, 2, 3, 4, 5].map(() => rig.get(urlOf('a'))));
  await until(() => disk.stuck > 0 && rig.sockets.filter(({ bytesRead }) => bytesRead > 0).length === 5);
  rig.clock.advance(30_000);
  expect([...(await early), await rig.get(urlOf('a'))].map(({ status }) => status)).toEqual(Array(6).fill(503));
  expect([disk.stuck, rig.problems()]).toEqual([1, ['shareSlow']]);
  expect((await rig.get(urlOf('b'))).status).toBe(200);
  disk.wake();
  await until(() => rig.problems().length === 0);
  expect((await rig.get(urlOf('a'))).status).toBe(200);
});

it('a share that hangs holds up neither the start nor the stop', async () => {
  const folders = makeFolders({ kept: 'a' });
  const disk = hang(folders.share);
  const clock = new VirtualClock();
  const starting = startSharing(folders, { hashed: false, clock });
  await until(() => disk.stuck > 0);
  clock.advance(1000);
  const { sharing, get } = await starting;
  expect((await get('/files/pub/kept')).status).toBe(503);
  await sharing.stop();
});

it('a chmod that takes away the right to read takes the file off offer, and its hash is kept', async () => {
  const rig = await shareFiles({ kept: 'a' });
  // Root may read anything.
  vi.mocked(access).mockRejectedValue(Object.assign(new Error('permission denied'), { code: 'EACCES' }));
  await until(async () => (await chmod(join(rig.share, 'kept'), 0o600), (await rig.get(urlOf('a'))).status === 404));
  await passTime(rig, 60);
  expect([rig.names('kept'), rig.warnings().length]).toEqual([[], 1]);
  vi.mocked(access).mockReset();
  await passTime(rig, 30);
  expect([rig.names('kept'), rig.sharing.stats().scan.filesHashed]).toEqual([['kept'], 1]);
});

it('a disk that is unmounted in the middle of a scan is not taken for files that were deleted', async () => {
  const rig = await shareFiles({ 'album/song': 'a' });
  vi.mocked(lstat).mockImplementationOnce(async (...call) => {
    await real.rename(rig.share, `${rig.share}-disk`);
    await real.mkdir(rig.share);
    return real.lstat(...call);
  });
  await rig.sharing.rescan();
  await passTime(rig, 10);
  expect([rig.problems(), (await rig.get(urlOf('a'))).status]).toEqual([['shareEmpty'], 503]);
});
