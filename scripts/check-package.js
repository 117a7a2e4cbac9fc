// Installs the package outside the checkout in each way that a user would, and runs it there.
// The git installs take the last commit, not the working tree.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

const checkout = resolve(import.meta.dirname, '..');
const scratch = mkdtempSync(join(tmpdir(), 'osqh-package-'));
const { name, version } = JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8'));

// `npm run` puts the checkout's tools on the path, where they would hide a missing dependency.
const PATH = process.env.PATH.split(':')
  .filter((folder) => !folder.includes('node_modules/.bin'))
  .join(':');
const NO_COMPILER = { CC: 'false', CXX: 'false' };

function run(cwd, command, args, env = {}) {
  const result = spawnSync(command, args, {
    cwd,
    env: { ...process.env, PATH, ...env },
    encoding: 'utf8',
    timeout: 900_000,
  });
  assert.equal(
    result.status,
    0,
    `${command} ${args.join(' ')} failed:\n${result.error ?? ''}${result.stdout}${result.stderr}`,
  );
  return result.stdout;
}

/** The manual's example must compile against the installed types, and run. */
function checkLibrary(project) {
  const [, example] = /```js\n(.*?)```/s.exec(readFileSync(join(checkout, 'docs/library.md'), 'utf8'));
  writeFileSync(join(project, 'example.mts'), example);
  const types = ['--types', 'node', '--typeRoots', join(checkout, 'node_modules/@types')];
  run(project, join(checkout, 'node_modules/.bin/tsc'), [
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2023',
    ...types,
    'example.mts',
  ]);
  assert.match(run(project, process.execPath, ['example.mjs']), /kept off TCP/);
}

function check(title, source, { global = false, compiler = true }) {
  const project = mkdtempSync(join(scratch, 'user-'));
  const flags = ['--prefer-offline', '--no-audit', '--no-fund', '--prefix', project];
  if (global) flags.push('--global', '--install-links');
  if (!compiler) flags.push('--omit=optional');
  mkdirSync(join(project, 'lib'));
  run(project, 'npm', ['install', ...flags, source], compiler ? {} : NO_COMPILER);

  const osqh = join(project, global ? 'bin' : 'node_modules/.bin', 'osqh');
  const installed = join(project, global ? 'lib' : '', 'node_modules', name);
  assert.equal(run(project, osqh, ['--version']).trim(), version);
  assert.ok(existsSync(join(installed, 'scripts/osqh.service')), 'the systemd unit is missing');
  const inflater = pathToFileURL(join(installed, 'dist/wire/inflater.js'));
  const engine = run(project, process.execPath, [
    '-e',
    `import('${inflater}').then((m) => console.log(m.INFLATE_ENGINE))`,
  ]).trim();
  if (!compiler) assert.equal(engine, 'node:zlib');
  run(project, osqh, ['demo']);
  if (!global) checkLibrary(project);
  console.log(`ok: ${title}; inflates with ${engine}`);
}

try {
  run(checkout, 'npm', ['pack', '--pack-destination', scratch]);
  const tarball = join(scratch, `${name}-${version}.tgz`);
  const gitUrl = `git+${pathToFileURL(checkout)}#${run(checkout, 'git', ['rev-parse', 'HEAD']).trim()}`;
  check('npm pack, installed globally', tarball, { global: true });
  check('npm pack, with no compiler', tarball, { compiler: false });
  check('git URL', gitUrl, {});
  check('git URL, installed globally with no compiler', gitUrl, { global: true, compiler: false });
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
