import { open, readdir } from 'node:fs/promises';
import { expect, it, vi } from 'vitest';
import { until } from '../support/wait.js';
import { makeFolders, shareFiles, startSharing, urlOf, writeFiles } from './support/sharing-rig.js';

vi.mock('node:fs/promises', { spy: true });

const noDescriptors = Object.assign(new Error('too many open files'), { code: 'EMFILE' });

it('a scan with no file descriptors left drops nothing, and is repeated', async () => {
  const { sharing, share, clock, names } = await shareFiles({ 'folder/kept': 'a' });
  writeFiles(share, { fresh: 'b' });
  vi.mocked(readdir).mockRejectedValueOnce(noDescriptors);
  await sharing.rescan();
  expect([names('kept'), names('fresh')]).toEqual([['kept'], []]);
  clock.advance(60_000);
  await until(() => names('fresh').length === 1);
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
  let finishListing;
  vi.mocked(readdir).mockReturnValueOnce(new Promise((resolve) => (finishListing = () => resolve(['kept']))));
  const { get, sharing } = await startSharing(folders, { hashed: false });
  const early = await get(urlOf('a'));
  finishListing();
  await sharing.rescan();
  expect([early.status, (await get(urlOf('a'))).status, (await get(urlOf('b'))).status]).toEqual([503, 200, 404]);
});
