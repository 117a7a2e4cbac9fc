import { describe, expect, it } from 'vitest';
import yargs from 'yargs';
import { configCommand } from '../../src/commands/config.js';
import { consoleCommand } from '../../src/commands/console.js';
import { demoCommand } from '../../src/commands/demo.js';
import { getCommand } from '../../src/commands/get.js';
import { helpFor } from '../../src/commands/help/help.js';
import { OVERVIEW_EXAMPLES, PAGES } from '../../src/commands/help/pages.js';
import { replayCommand } from '../../src/commands/replay.js';
import { runCommand } from '../../src/commands/run.js';
import { searchCommand } from '../../src/commands/search.js';
import { commandName } from '../../src/commands/usage.js';
import { SETTING_KEYS } from '../../src/settings/names.js';
import { runCli } from '../support/cli.js';

const commands = [runCommand, demoCommand, consoleCommand, configCommand, searchCommand, getCommand, replayCommand];
const flagsIn = (help: string) => [...help.matchAll(/^ {2}--([\w-]+)/gm)].map(([, flag]) => flag);
const section = (help: string, title: string) => help.split('\n\n').find((part) => part.startsWith(`${title}:`));

it('fits the overview on 30 lines of 80 columns, with every command and some examples', async () => {
  const { code, stdout } = await runCli(['--help']);
  expect(code).toBe(0);
  expect(section(stdout, 'Commands')!.match(/(?<=^ {2}osqh )\w+/gm)).toEqual(commands.map(commandName));
  expect(section(stdout, 'Examples')).toContain('osqh demo');
  expect(helpFor([], commands, 80).split('\n').length).toBeLessThanOrEqual(30);
});

it.each(['help get', 'get -h', 'get --help', 'get a.torrent --out x --help'])('answers `osqh %s`', async (args) => {
  expect(await runCli(args.split(' '))).toEqual({ code: 0, stdout: `${helpFor(['get'], commands)}\n`, stderr: '' });
});

describe.each(commands.map((command) => [commandName(command), command]))('the help of %s', (name, command) => {
  const help = helpFor([name], commands);
  const parser = command.builder(yargs([]).help(false));
  const accepted = Object.keys(parser.getOptions().key).filter(
    (key) => !new RegExp(`[<[]${key}\\b`).test(command.command),
  );

  it('shows once each flag that yargs accepts', () => {
    expect(flagsIn(help).sort()).toEqual(accepted.sort());
  });

  it('gives a topic only to flags that exist', () => {
    const named = Object.values(PAGES[name]!.topics ?? {}).flat();
    expect(accepted).toEqual(expect.arrayContaining(named.map((entry) => entry.split(' ')[0])));
  });

  it('ends with examples', () => {
    expect(help.split('\n\n').at(-1)).toMatch(new RegExp(`^Examples:\n  osqh ${name}`));
  });

  it.each([50, 80])('fits %i columns', (columns) => {
    const lines = helpFor([name], commands, columns).split('\n');
    expect(lines.filter((line) => line.length > columns && !line.startsWith('  osqh '))).toEqual([]);
  });
});

it('puts every setting under a topic, with the kind of its value and its default', () => {
  const help = helpFor(['run'], commands, 200);
  expect(flagsIn(help)).toEqual(expect.arrayContaining(SETTING_KEYS));
  expect(flagsIn(section(help, 'Other')!)).toEqual(['version']);
  expect(section(help, 'OSQH')).toMatch(/--osqh-total-buffer SIZE .*\(default: 32MiB\)/);
  expect(section(help, 'Listening')).toContain('--port PORT');
  expect(help).not.toMatch(/\[string\]|VALUE/);
});

it('shows a flag that was given no topic', () => {
  const builder = (parser) => demoCommand.builder(parser).option('fresh', { type: 'string', describe: 'New' });
  expect(section(helpFor(['demo'], [{ ...demoCommand, builder }]), 'Other')).toMatch(/--fresh VALUE +New/);
});

it.each([...OVERVIEW_EXAMPLES, ...Object.values(PAGES).flatMap(({ examples }) => examples)])(
  'parses the example `osqh %s`',
  async (line) => {
    const args = line.split(' > ')[0]!.split(' ');
    let ran;
    const idle = commands.map((command) => ({ ...command, handler: () => void (ran = commandName(command)) }));
    await yargs(args).help(false).command(idle).strict().fail(false).parseAsync();
    expect(ran).toBe(args[0]);
  },
);
