#!/usr/bin/env node
import yargs, { type Argv, type CommandModule } from 'yargs';
import { errorCode, UserError } from './base/errors.js';
import { printable } from './base/printable.js';
import { VERSION } from './base/version.js';
import { configCommand } from './commands/config.js';
import { consoleCommand } from './commands/console.js';
import { demoCommand } from './commands/demo.js';
import { getCommand } from './commands/get.js';
import { runCommand } from './commands/run.js';
import { replayCommand } from './commands/replay.js';
import { searchCommand } from './commands/search.js';
import { checkSwitches, usageError } from './commands/usage.js';

// Each command imports its heavy parts in its handler, so that a running node holds no code of the others.
const COMMANDS = [
  runCommand,
  demoCommand,
  consoleCommand,
  configCommand,
  searchCommand,
  getCommand,
  replayCommand,
] as CommandModule[];

// A reader that has gone, as in `osqh config | head -1`, is no failure.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (errorCode(error) !== 'EPIPE') process.exitCode ||= 1;
  });
}

// If yargs knew the name `help`, it would take that word from `osqh console help` and `osqh search cry for help`.
const args = process.argv.slice(2).map((arg, at) => (arg === '--help' || (arg === 'help' && at === 0) ? '-h' : arg));
const parser: Argv = yargs(args)
  .scriptName('osqh')
  .locale('en')
  .version(VERSION)
  .help('h', 'Show help; so does --help')
  .parserConfiguration({ 'dot-notation': false, 'parse-positional-numbers': false })
  .command(COMMANDS)
  .strict()
  .check(() => checkSwitches(args, parser))
  .wrap(Math.min(120, process.stdout.columns || 120))
  .fail((complaint: string | null, error: Error | undefined) => {
    throw complaint && !(error instanceof UserError) ? usageError(complaint, args, parser, COMMANDS) : error!;
  });

try {
  await parser.parseAsync();
} catch (error) {
  if (!(error instanceof UserError)) throw error;
  console.error(`osqh: ${error.message.split('\n').map(printable).join('\n')}`);
  process.exitCode = error.exitCode;
}
