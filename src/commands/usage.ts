import type { Argv, CommandModule } from 'yargs';
import { UsageError } from '../base/errors.js';
import { likelyMeant } from '../settings/nearest.js';

/** The flags of the command being parsed. yargs documents no way to ask, and its types leave this one out. */
function flagsOf(parser: Argv): { key: Record<string, unknown>; boolean: string[] } {
  return (parser as unknown as { getOptions(): ReturnType<typeof flagsOf> }).getOptions();
}

type Named = Pick<CommandModule, 'command'>;

/** `get <source>`. */
export const commandUsage = ({ command }: Named): string => [command ?? ''].flat()[0]!;

export const commandName = (command: Named): string => commandUsage(command).split(' ')[0]!;

/** The word `help` counts only in first place, which leaves it to `osqh console help` and `osqh search cry for help`. */
export function asksForHelp(args: readonly string[]): boolean {
  return args[0] === 'help' || args.includes('--help') || args.includes('-h');
}

/** Turns a complaint of yargs into one line, with the likely fix. */
export function usageError(complaint: string, args: string[], parser: Argv, commands: readonly Named[]): UsageError {
  const names = commands.map(commandName);
  const command = names.find((name) => name === args[0]);
  const seeHelp = `see osqh ${command ? `${command} ` : ''}--help`;
  const unknown = /^Unknown arguments?: ([^,]*)/.exec(complaint)?.[1];
  if (unknown === undefined) return new UsageError(`${complaint.replace(/\s*\n\s*/g, ' ')}; ${seeHelp}`);

  const flag = args
    .map((arg) => arg.split('=')[0])
    .find((arg) => ['-', '--', '--no-'].some((dashes) => arg === dashes + unknown));
  if (flag) {
    const meant = likelyMeant(unknown, [...Object.keys(flagsOf(parser).key), 'help']);
    return new UsageError(
      `unknown flag ${flag}; ${meant ? `did you mean ${flag.slice(0, -unknown.length)}${meant}?` : seeHelp}`,
    );
  }
  if (unknown !== args[0]) return new UsageError(`unexpected argument ${unknown}; ${seeHelp}`);
  const meant = likelyMeant(unknown, names);
  return new UsageError(`unknown command ${unknown}; ${meant ? `did you mean ${meant}?` : seeHelp}`);
}

/** yargs would read `--lan=yes` as false. */
export function checkSwitches(args: string[], parser: Argv): true {
  for (const arg of args) {
    const [, name, value] = /^--([^=]+)=(.*)$/.exec(arg) ?? [];
    if (name && flagsOf(parser).boolean.includes(name) && value !== 'true' && value !== 'false') {
      throw new UsageError(`--${name} takes no value; write --${name} or --no-${name}`);
    }
  }
  return true;
}
