import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startCliNode } from '../support/cli.js';
import { scratchDir } from '../support/scratch.js';

const REPORTER = `process.on('exit', () => console.error([...process.moduleLoadList, ...Object.keys(require.cache)].join()))`;

/** Node's lexer for an `import` of a CommonJS package, its `fetch`, and what yargs and string-width require. Each takes megabytes. */
const HEAVY = /cjs-module-lexer|undici|get-caller-file|emoji-regex/;

async function loadedBy(args: string[]) {
  const reporter = join(scratchDir(), 'reporter.cjs');
  writeFileSync(reporter, REPORTER);
  const { child, exited } = await startCliNode(args, { env: { NODE_OPTIONS: `--require ${reporter}` } });
  child.kill();
  return (await exited).stderr;
}

test('a node loads none of the heavy packages, unless its command line needs yargs', async () => {
  const loaded = await loadedBy([]);
  expect(loaded).toContain('pino');
  expect(HEAVY.exec(loaded)?.[0], 'see src/base/require-package.ts').toBeUndefined();
  expect(await loadedBy(['--lan=true'])).toMatch(HEAVY);
});

// The test above sees this only on Node 22 and later.
test('no module imports node:http, which would load all of fetch', () => {
  const dist = new URL('../../dist/', import.meta.url);
  const modules = readdirSync(dist, { recursive: true }).filter((name) => name.endsWith('.js'));
  const importers = modules.filter((name) =>
    /(from |import\()'node:http'/.test(readFileSync(new URL(name, dist), 'utf8')),
  );
  expect(modules).toContain('cli.js');
  expect(importers, 'see src/base/node-http.ts').toEqual([]);
});

test('the command loads few modules before it switches the optimiser off', () => {
  const loaded = new Set([new URL('../../dist/cli.js', import.meta.url).href]);
  for (const url of loaded) {
    const imports = readFileSync(new URL(url), 'utf8').matchAll(/^import .* from '(\..*)';$/gm);
    for (const [, name] of imports) loaded.add(new URL(name, url).href);
  }
  expect([...loaded].join()).toContain('small-heap');
  expect(loaded.size).toBeLessThan(10);
});

test.for(['--no-warnings', '--jitless', '--no-opt'])('loading leaves the optimiser as node %s has set it', (flag) => {
  const script = `
    import { cachedDataVersionTag as flags } from 'node:v8';
    import { withoutOptimiser } from '${new URL('../../dist/base/small-heap.js', import.meta.url)}';
    const before = flags();
    const during = await withoutOptimiser(async () => flags());
    console.log(JSON.stringify([during !== before, flags() !== before]));`;
  const output = execFileSync(process.execPath, [flag, '--input-type=module', '-e', script], { stdio: 'pipe' });
  expect(JSON.parse(output)).toEqual([flag === '--no-warnings', false]);
});
