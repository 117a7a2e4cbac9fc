import yargs, { type Argv, type CommandModule } from 'yargs';
import { UserError } from '../base/errors.js';
import { VERSION } from '../base/version.js';
import { configCommand } from './config.js';
import { consoleCommand } from './console.js';
import { demoCommand } from './demo.js';
import { getCommand } from './get.js';
import { runCommand } from './run.js';
import { replayCommand } from './replay.js';
import { searchCommand } from './search.js';
import { asksForHelp, checkSwitches, usageError } from './usage.js';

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

/** Runs the command that `args` name. Rejects with a `UserError` for what the user can mend. */
export async function runCommandLine(args: string[]): Promise<void> {
  if (asksForHelp(args)) {
    const { helpFor } = await import('./help/help.js');
    return console.log(helpFor(args, COMMANDS, process.stdout.columns || undefined));
  }
  const parser: Argv = yargs(args)
    .scriptName('osqh')
    .locale('en')
    .version(VERSION)
    .help(false)
    // yargs lays its own help out before each command, though that is never shown.
    .wrap(null)
    .parserConfiguration({ 'dot-notation': false, 'parse-positional-numbers': false })
    .command(COMMANDS)
    .strict()
    .check(() => checkSwitches(args, parser))
    .fail((complaint: string | null, error: Error | undefined) => {
      throw complaint && !(error instanceof UserError) ? usageError(complaint, args, parser, COMMANDS) : error!;
    });
  await parser.parseAsync();
}
