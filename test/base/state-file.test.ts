import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { UserError } from '../../src/base/errors.js';
import { silentLog } from '../../src/base/log.js';
import { overseeWrites } from '../../src/base/replace-file.js';
import { StateFile } from '../../src/base/state-file.js';
import { scratchDir } from '../support/scratch.js';

function open(name = 'state.json') {
  const path = join(scratchDir(), name);
  const warn = vi.fn();
  const read = ({ count }: Record<string, unknown>) => {
    if (typeof count !== 'number') throw new Error('no count');
    return { count };
  };
  return { path, warn, file: new StateFile(path, { version: 2, read }, { ...silentLog, warn }) };
}

test('state is saved with its version, for its owner alone', async () => {
  const { path, file } = open();
  expect([await file.load(), await file.save({ count: 1 }), await file.load()]).toEqual([
    undefined,
    true,
    { count: 1 },
  ]);
  expect([readFileSync(path, 'utf8'), statSync(path).mode & 0o777]).toEqual(['{"version":2,"count":1}\n', 0o600]);
});

test('an older format opens, and a newer one is refused and left alone', async () => {
  const { path, file } = open();
  writeFileSync(path, '\uFEFF{"version":1,"count":7}');
  expect(await file.load()).toEqual({ count: 7 });
  writeFileSync(path, '{"version":3}');
  await expect(file.load()).rejects.toThrow(UserError);
  expect(readFileSync(path, 'utf8')).toBe('{"version":3}');
});

test.for(['', '{"version":2,"cou', '[]', '{"count":1}', '{"version":2}'])('%j is set aside', async (text) => {
  const { path, file, warn } = open();
  writeFileSync(path, text);
  expect(await file.load()).toBeUndefined();
  expect(readFileSync(warn.mock.calls[0][0].keptAs, 'utf8')).toBe(text);
  expect(readdirSync(dirname(path))).toEqual([expect.stringMatching(/^state\.json\.damaged-/)]);
});

test('a save that keeps failing is logged once, and works again when it can', async () => {
  const { path, file, warn } = open('missing/state.json');
  expect([await file.save({ count: 1 }), await file.save({ count: 2 })]).toEqual([false, false]);
  expect(warn).toHaveBeenCalledOnce();
  mkdirSync(dirname(path));
  expect(await file.save({ count: 3 })).toBe(true);
});

test('saves that wait for a slow disk become one, of the newest state', async () => {
  const { path, file } = open();
  const overseer = vi.fn((_path, write) => write());
  onTestFinished(overseeWrites(dirname(path), overseer));
  expect(await Promise.all([1, 2, 3, 4].map((count) => file.save({ count })))).toEqual([true, true, true, true]);
  expect([overseer.mock.calls.length, await file.load()]).toEqual([2, { count: 4 }]);
  await file.save({ count: 5 });
  expect(await file.load()).toEqual({ count: 5 });
});
