import fc from 'fast-check';
import { expect, test } from 'vitest';
import yargs from 'yargs';
import { plainRunFlags } from '../../src/commands/plain-run.js';
import { withSettingFlags } from '../../src/commands/setting-flags.js';
import { keyOf, SETTING_NAMES } from '../../src/settings/names.js';

const KEYS = ['config', ...SETTING_NAMES.map(keyOf)];

function flagsByYargs(args: string[]) {
  const parser = yargs(args).parserConfiguration({ 'dot-notation': false }).help(false).strict().fail(false);
  const flags = withSettingFlags(parser).parseSync();
  return Object.fromEntries(Object.entries(flags).filter(([key]) => KEYS.includes(key)));
}

test('an everyday command line needs no yargs', () => {
  const args = ['--port', '0', '--no-osqh', '--connect=a:1', '--connect', 'b:2', '--lan'];
  const flags = { port: '0', osqh: false, connect: ['a:1', 'b:2'], lan: true };
  expect([plainRunFlags(args), plainRunFlags(['run', ...args]), plainRunFlags([])]).toEqual([flags, flags, {}]);
});

test.for([
  'demo',
  'run run',
  '--help',
  '-h',
  '--version',
  '--prot 1',
  '--port',
  '--lan=yes',
  '--no-port',
  '--lan true',
])('"%s" is left to yargs', (line) => expect(plainRunFlags(line.split(' '))).toBeUndefined());

test('whatever is read without yargs, yargs reads the same', () => {
  const key = fc.constantFrom('port', 'connect', 'config', 'data-dir');
  const value = fc.constantFrom(
    '1',
    '007',
    '0x10',
    'a b',
    'a=b',
    'true',
    'run',
    'help',
    '',
    '-',
    '-1',
    '"a"',
    "'a'",
    'a\nb',
  );
  const flag = fc.oneof(
    fc.tuple(key, value).map(([name, text]) => [`--${name}`, text]),
    fc.tuple(key, value).map(([name, text]) => [`--${name}=${text}`]),
    fc.constantFrom('--lan', '--no-lan', '--tls', '--no-tls', '--', '--no-port').map((arg) => [arg]),
  );
  let read = 0;
  fc.assert(
    fc.property(fc.array(flag, { minLength: 1, maxLength: 4 }), (flags) => {
      const plain = plainRunFlags(flags.flat());
      if (!plain) return;
      read++;
      expect(plain).toEqual(flagsByYargs(flags.flat()));
    }),
    { numRuns: 400 },
  );
  expect(read).toBeGreaterThan(50);
});
