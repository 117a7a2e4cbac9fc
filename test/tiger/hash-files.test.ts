import { execFile } from 'node:child_process';
import { realpathSync, statSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { expect, test, vi } from 'vitest';
import { hashFiles } from '../../src/tiger/hash-files.js';
import { TigerTree } from '../../src/tiger/tree.js';
import { noise, urnHash } from '../download/support/content.js';
import { scratchDir } from '../support/scratch.js';

function save(bytes: Buffer, folder = realpathSync(scratchDir()), name = 'file') {
  writeFileSync(join(folder, name), bytes);
  return { realPath: join(folder, name), size: bytes.length };
}

async function resultsOf(files, options?) {
  const results = [];
  for await (const [file, result] of hashFiles(files, options)) {
    expect(file).toBe(files[results.length]);
    results.push(result);
  }
  return results;
}

test('gives both hashes of each file in order, over several batches, and counts the bytes', async () => {
  const folder = realpathSync(scratchDir());
  const contents = [...Array.from({ length: 300 }, (_, size) => noise(size)), noise(5_000_000), noise(7)];
  const files = contents.map((bytes, index) => save(bytes, folder, String(index)));
  let counted = 0;
  const results = await resultsOf(files, { onProgress: (bytes) => (counted += bytes) });
  expect(results.map(({ sha1, tree, head }) => [sha1, tree.root, head])).toEqual(
    contents.map((bytes) => [urnHash(bytes), TigerTree.of(bytes).root, bytes.toString('latin1', 0, 512)]),
  );
  expect([results[299].tree.row, Buffer.from(results[300].tree.row)]).toEqual([
    undefined,
    TigerTree.of(contents[300]).row,
  ]);
  expect(results[300].stats.ctimeNs).toBe(statSync(files[300].realPath, { bigint: true }).ctimeNs);
  expect(counted).toBe(files.reduce((sum, { size }) => sum + size, 0));
});

test('a file that is gone, has changed or has become a link costs only its own result', async () => {
  const file = save(noise(100));
  symlinkSync(file.realPath, `${file.realPath}.link`);
  const others = [
    { realPath: `${file.realPath}.gone` },
    { realPath: `${file.realPath}.link` },
    { size: 99 },
    { size: 101 },
    {},
  ];
  const results = await resultsOf(
    others.map((other) => ({ ...file, ...other })),
    { withTrees: false },
  );
  expect(results.map(({ code }) => code)).toEqual(['ENOENT', 'ELOOP', 'ECHANGED', 'ECHANGED', undefined]);
  expect([results[4].sha1, results[4].tree]).toEqual([urnHash(noise(100)), undefined]);
});

test('a huge file holds up neither this thread nor another caller, and can be given up', async () => {
  const huge = { ...save(noise(0)), size: 2 ** 39 };
  truncateSync(huge.realPath, huge.size);
  const stop = new AbortController();
  const endless = resultsOf([huge], { signal: stop.signal });
  expect(await resultsOf([save(noise(5))])).toMatchObject([{ sha1: urnHash(noise(5)) }]);
  stop.abort();
  expect(await endless).toEqual([]);
});

test.for([
  ['throws', (thread) => thread.postMessage({})],
  ['ends without a word', (thread) => thread.terminate()],
])('a thread that %s fails its own caller, and the next one gets a new thread', async ([, spoil]) => {
  const file = save(noise(5));
  const post = vi.spyOn(Worker.prototype, 'postMessage').mockImplementationOnce(function () {
    post.mockRestore();
    void spoil(this);
  });
  await expect(resultsOf([file])).rejects.toThrow();
  expect(await resultsOf([file])).toMatchObject([{ sha1: urnHash(noise(5)) }]);
});

test('gives the same hashes under node --jitless, which has no WebAssembly', async () => {
  const bytes = noise(3000);
  const program = `
    import { hashFiles } from '${new URL('../../dist/tiger/hash-files.js', import.meta.url)}';
    for await (const [, { tree }] of hashFiles([${JSON.stringify(save(bytes))}])) console.log(typeof WebAssembly, tree.root);`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--jitless', '--input-type=module', '-e', program]);
  expect(stdout).toBe(`undefined ${TigerTree.of(bytes).root}\n`);
});
