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
import { asksForHelp, checkSwitches, usageError } from './commands/usage.js';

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

const args = process.argv.slice(2);
const parser: Argv = yargs(args)
  .scriptName('osqh')
  .locale('en')
  .version(VERSION)
  .help(false)
  .parserConfiguration({ 'dot-notation': false, 'parse-positional-numbers': false })
  .command(COMMANDS)
  .strict()
  .check(() => checkSwitches(args, parser))
  .fail((complaint: string | null, error: Error | undefined) => {
    throw complaint && !(error instanceof UserError) ? usageError(complaint, args, parser, COMMANDS) : error!;
  });

try {
  if (asksForHelp(args)) {
    const { helpFor } = await import('./commands/help/help.js');
    console.log(helpFor(args, COMMANDS, process.stdout.columns || undefined));
  } else await parser.parseAsync();
} catch (error) {
  if (!(error instanceof UserError)) throw error;
  console.error(`osqh: ${error.message.split('\n').map(printable).join('\n')}`);
  process.exitCode = error.exitCode;
}
