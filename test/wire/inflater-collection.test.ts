import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';

const INFLATER = new URL('../../dist/wire/inflater.js', import.meta.url);

// It takes a collection that an allocation sets off, on Node 24 with zlib-sync built, to abort the process.
test('the process outlives the collection of closed inflaters', () => {
  const program = `
    const { createInflater } = await import('${INFLATER}');
    for (let link = 0; link < 100; link++) createInflater().close();
    let garbage = [];
    for (let at = 0; at < 3e6; at++) if (garbage.push({ at }) > 1e4) garbage = [];
    gc();`;
  const args = ['--expose-gc', '--input-type=module', '-e', program];
  expect(spawnSync(process.execPath, args, { encoding: 'utf8' })).toMatchObject({ status: 0, stderr: '' });
});
