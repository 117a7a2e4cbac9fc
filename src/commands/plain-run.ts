// A process never gets back the 12 MiB that loading yargs takes. So a node whose command line leaves no room for doubt
// starts without it. Every other command line goes to yargs, and so does every mistake.
import { parseArgs, type ParseArgsConfig } from 'node:util';
import { declarationOf, keyOf, SETTING_NAMES } from '../settings/names.js';

const OPTIONS: ParseArgsConfig['options'] = { config: { type: 'string', multiple: true } };
for (const name of SETTING_NAMES) {
  OPTIONS[keyOf(name)] =
    declarationOf(name).kind === 'boolean' ? { type: 'boolean' } : { type: 'string', multiple: true };
}

/** yargs has rules of its own for an empty value, one in quotes, and a lone dash or two. */
const NEEDS_YARGS = /^-*$|(^|=)["']|=(-|$)/;

/** The flags as yargs would give them, if `args` are `run` or no command, followed by nothing but valid flags. */
export function plainRunFlags(args: readonly string[]): Record<string, unknown> | undefined {
  if (args.some((arg) => NEEDS_YARGS.test(arg))) return undefined;
  try {
    const { values } = parseArgs({
      args: args.slice(args[0] === 'run' ? 1 : 0),
      options: OPTIONS,
      allowNegative: true,
    });
    const once = (value: unknown): unknown => (Array.isArray(value) && value.length === 1 ? value[0] : value);
    return Object.fromEntries(Object.entries(values).map(([key, value]) => [key, once(value)]));
  } catch {
    return undefined;
  }
}
