import type { CommandModule, Options } from 'yargs';
import { commandName, commandUsage } from '../usage.js';
import { declaredBy } from './declared.js';
import { layOut, type Row, type Section, wrap } from './layout.js';
import { type Example, OVERVIEW_EXAMPLES, PAGES } from './pages.js';
import { settingTopics } from './setting-topics.js';

const MAX_WIDTH = 110;

const GENERAL_FLAGS: Row[] = [
  ['-h, --help', 'Show this help'],
  ['--version', 'Show the version'],
];

/** The help of the first command that `args` name, or the overview. */
export function helpFor(args: readonly string[], commands: readonly CommandModule[], columns = MAX_WIDTH): string {
  const width = Math.min(columns, MAX_WIDTH);
  const command = args.flatMap((arg) => commands.filter((known) => commandName(known) === arg))[0];
  return (command ? commandHelp(command, width) : overview(commands, width)).join('\n\n');
}

function overview(commands: readonly CommandModule[], width: number): string[] {
  const rows = commands.map((command): Row => [`osqh ${usageOf(command)}`, command.describe || '']);
  return [
    wrap('osqh: a Gnutella ultrapeer that takes query hits off TCP', width).join('\n'),
    ...layOut([{ title: 'Commands', rows }], width),
    ...layOut([examplesSection(OVERVIEW_EXAMPLES)], width),
    wrap("With no command, osqh runs the ultrapeer. For a command's flags: osqh COMMAND --help", width).join('\n'),
  ];
}

function commandHelp(command: CommandModule, width: number): string[] {
  const { positionals, flags } = declaredBy(command);
  const page = PAGES[commandName(command)];
  const unlisted = new Map(flags);
  const take = (entry: string): Row[] => {
    const [name = '', value] = entry.split(' ');
    const options = unlisted.get(name);
    unlisted.delete(name);
    return options ? [flagRow(name, options, value)] : [];
  };
  // Only a command that takes settings has `--config`. Another's `--port` or `--connect` is a flag of its own.
  const topics = [...Object.entries(page?.topics ?? {}), ...Object.entries(flags.has('config') ? settingTopics() : {})];
  const sections: Section[] = [
    { title: 'Arguments', rows: [...positionals].map(([name, { describe }]) => [name.toUpperCase(), describe ?? '']) },
    ...topics.map(([title, entries]) => ({ title, rows: entries.flatMap(take) })),
    { title: 'Other', rows: [...[...unlisted.keys()].flatMap(take), ...GENERAL_FLAGS] },
  ];
  return [
    `Usage: osqh ${usageOf(command)} [FLAGS]`,
    wrap(`${command.describe || ''}.`, width).join('\n'),
    ...layOut(sections, width),
    ...layOut([examplesSection(page?.examples ?? [])], width),
  ];
}

/** `search <words..>` becomes `search WORDS...`. */
function usageOf(command: CommandModule): string {
  return commandUsage(command)
    .replace(/[<[].*/, (positionals) => positionals.toUpperCase())
    .replace(/[<>]/g, '')
    .replaceAll('..', '...');
}

function flagRow(name: string, options: Options, valueName = 'VALUE'): Row {
  const isSwitch = options.type === 'boolean';
  const byDefault: unknown = options.defaultDescription ?? options.default;
  const notes = [
    options.array && 'repeatable',
    isSwitch && byDefault === true && `on by default; --no-${name} turns it off`,
    !isSwitch && ['string', 'number'].includes(typeof byDefault) && `default: ${String(byDefault)}`,
  ].filter(Boolean);
  const meaning = notes.length > 0 ? `${options.describe} (${notes.join('; ')})` : (options.describe ?? '');
  return [isSwitch ? `--${name}` : `--${name} ${valueName}`, meaning];
}

function examplesSection(examples: readonly Example[]): Section {
  return { title: 'Examples', rows: examples.map(([line, purpose]) => [`osqh ${line}`, purpose]) };
}
