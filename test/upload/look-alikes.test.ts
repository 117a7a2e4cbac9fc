import { renameSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { shortStampOf } from '../../src/upload/index/stamp.js';
import { makeFolders, startSharing, urlOf, writeFiles } from './support/sharing-rig.js';

it('a file with the size and times of the one that it replaces is not served under that hash', async (context) => {
  const folders = makeFolders();
  const at = (path) => join(folders.root, path);
  const stampAt = (path) => shortStampOf(statSync(at(path), { bigint: true }));
  for (let tries = 0; tries === 0 || stampAt('pub/album/song') !== stampAt('next/song'); tries++) {
    if (tries === 100) context.skip('this file system gives each file its own times');
    for (const path of ['pub/album', 'next']) rmSync(at(path), { recursive: true, force: true });
    writeFiles(folders.root, { 'pub/album/song': 'old', 'next/song': 'new' });
  }
  const { get } = await startSharing(folders);
  renameSync(at('pub/album'), at('last'));
  renameSync(at('next'), at('pub/album'));
  expect((await get(urlOf('old'))).status).toBe(404);
  expect(String((await get(urlOf('new'))).body)).toBe('new');
});
