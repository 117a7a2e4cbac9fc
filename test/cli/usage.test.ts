import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { runCli } from '../support/cli.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';

const script = (name: string) => join(import.meta.dirname, '../../scripts', name);

it.each([
  ['--prot 1', 'unknown flag --prot; did you mean --port?'],
  ['run --port abc', '--port: "abc" is not a whole number'],
  ['config --port', 'Not enough arguments following: port; see osqh config --help'],
  ['config --lan=yes', '--lan takes no value; write --lan or --no-lan'],
  ['config --config /no/such.toml', 'cannot read the settings file /no/such.toml: no such file'],
  ['consol', 'unknown command consol; did you mean console?'],
])('answers `osqh %s` with one line and exit code 2', async (args, message) => {
  expect(await runCli(args.split(' '))).toEqual({ code: 2, stdout: '', stderr: `osqh: ${message}\n` });
});

it('prints the settings as a file that gives the same settings', async () => {
  const flags = [
    '--no-osqh',
    '--osqh-delay',
    '1.5s',
    '--connect',
    'a:1',
    '--connect',
    '[::1]:2',
    '--share',
    '/a "b"\\é',
    '--maxLeaves',
    '7',
  ];
  const env = { OSQH_UDP_RATE: '1MiB', XDG_STATE_HOME: '/state' };
  const { stdout } = await runCli(['config', ...flags], { env });
  expect(stdout).toMatch(/^udp-rate = "1MiB" +# from OSQH_UDP_RATE$/m);
  const file = join(scratchDir(), 'osqh.toml');
  writeFileSync(file, stdout);
  expect(JSON.parse((await runCli(['config', '--json', '--config', file])).stdout)).toMatchObject({
    ...{
      osqh: false,
      'osqh-delay': 1500,
      connect: ['a:1', '[::1]:2'],
      share: ['/a "b"\\é'],
      'max-leaves': 7,
      'udp-rate': 1 << 20,
    },
    ...{ port: 6346, 'admin-port': 6347, 'metrics-port': null },
    ...(process.platform === 'linux' && { 'data-dir': '/state/osqh' }),
  });
});

it('has reference tables in the manual that match the code', () => {
  const { status, stderr } = spawnSync(process.execPath, [script('reference-tables.js'), '--check'], {
    encoding: 'utf8',
  });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
});

it('ships a unit that systemd accepts without a remark', (context) => {
  requireProgram(context, 'systemd-analyze');
  const { status, stderr } = spawnSync('systemd-analyze', ['verify', script('osqh.service')], { encoding: 'utf8' });
  expect(stderr).not.toContain('osqh.service');
  expect(status).toBe(0);
});
