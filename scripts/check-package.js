// Installs the package outside the checkout in each way that a user would, and runs it there.
// The git installs take the last commit, not the working tree. With --manual, only the manual's commands are tried.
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
// The log level of `npm run --silent` would hide the warnings that are looked for.
const NPM_SETTINGS = {
  npm_config_loglevel: 'warn',
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};
const NO_COMPILER = { CC: 'false', CXX: 'false' };

function run(cwd, command, args, env = {}) {
  const result = spawnSync(command, args, {
    cwd,
    env: { ...process.env, PATH, ...NPM_SETTINGS, ...env },
    encoding: 'utf8',
    timeout: 900_000,
  });
  assert.equal(
    result.status,
    0,
    `${command} ${args.join(' ')} failed:\n${result.error ?? ''}${result.stdout}${result.stderr}`,
  );
  assert.doesNotMatch(result.stderr, /warn (install|allow)-scripts/, `${command} ${args.join(' ')}:\n${result.stderr}`);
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

/** Runs in the installed package: the status page's files are no modules, so nothing else would miss them. */
const PROBE = `
  const { INFLATE_ENGINE } = await import('./dist/wire/inflater.js');
  const node = await (await import('./dist/index.js')).startNode({ host: '127.0.0.1', port: 0, metricsPort: 0 });
  const url = 'http://127.0.0.1:' + node.metricsPort + '/';
  const files = (await (await fetch(url)).text()).match(/(?<=")page[^"]+/g);
  for (const file of files) if (!(await fetch(url + file)).ok) throw new Error(file + ' is missing');
  await node.stop();
  console.log(INFLATE_ENGINE);`;

/** `command` is a line of shell. It is run in a new folder, which is also npm's global prefix. */
function check(title, command, variables, { compiler = true } = {}) {
  const project = mkdtempSync(join(scratch, 'user-'));
  const isGlobal = command.includes('--global');
  mkdirSync(join(project, 'lib'));
  writeFileSync(join(project, 'package.json'), '{}');
  run(project, 'sh', ['-c', command], { ...variables, npm_config_prefix: project, ...(!compiler && NO_COMPILER) });

  const osqh = join(project, isGlobal ? 'bin' : 'node_modules/.bin', 'osqh');
  const installed = join(project, isGlobal ? 'lib' : '', 'node_modules', name);
  assert.equal(run(project, osqh, ['--version']).trim(), version);
  assert.ok(existsSync(join(installed, 'scripts/osqh.service')), 'the systemd unit is missing');
  const engine = run(installed, process.execPath, ['--input-type=module', '-e', PROBE]).trim();
  if (!compiler) assert.equal(engine, 'node:zlib');
  run(project, osqh, ['demo']);
  if (!isGlobal) checkLibrary(project);
  console.log(`ok: ${title}; inflates with ${engine}`);
}

/** The line of the manual that installs from a shell variable. */
function manualCommand(variable) {
  const lines = readFileSync(join(checkout, 'docs/guide.md'), 'utf8').split('\n');
  const command = lines.find((line) => line.startsWith('npm install ') && line.endsWith(`"$${variable}"`));
  assert.ok(command, `docs/guide.md has no command that installs "$${variable}"`);
  return command;
}

try {
  console.log(`Node ${process.versions.node}, npm ${run(checkout, 'npm', ['--version']).trim()}`);
  run(checkout, 'npm', ['pack', '--pack-destination', scratch]);
  const tarball = join(scratch, `${name}-${version}.tgz`);
  const url = `git+${pathToFileURL(checkout)}#${run(checkout, 'git', ['rev-parse', 'HEAD']).trim()}`;
  check("the manual's install from a tarball", manualCommand('tarball'), { tarball });
  check("the manual's install from git, with no compiler", manualCommand('url'), { url }, { compiler: false });
  if (!process.argv.includes('--manual')) {
    check(
      'a tarball as a library, with no script',
      'npm install --ignore-scripts "$tarball"',
      { tarball },
      { compiler: false },
    );
    // In a project, npm takes the allowed scripts only from package.json.
    const allowScripts = JSON.stringify({ allowScripts: { 'zlib-sync': true, [url]: true } });
    const command = 'echo "$allowScripts" > package.json && npm install --allow-git=root "$url"';
    check('git as a library', command, { url, allowScripts });
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
