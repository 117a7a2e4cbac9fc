import { declarationOf, LIVE_KEYS, settingWithKey } from '../../settings/names.js';
import { COMMANDS, nameOf } from './command-table.js';

/** For readline: the words that may come next, and the part of one that is typed. */
export function complete(line: string): [completions: string[], typed: string] {
  const before = line.trimStart().split(/\s+/);
  const typed = before.pop()!;
  const matches = candidates(before.map((word) => word.toLowerCase())).filter((word) =>
    word.startsWith(typed.toLowerCase()),
  );
  return [matches.length === 1 ? [`${matches[0]} `] : matches, typed];
}

function candidates([command, key, ...more]: string[]): readonly string[] {
  if (command === undefined || (command === 'help' && key === undefined)) return COMMANDS.map(nameOf);
  if (command !== 'set' || more.length > 0) return ['--json'];
  if (key === undefined) return LIVE_KEYS;
  const name = settingWithKey(key);
  const declaration = name && declarationOf(name);
  if (declaration?.kind === 'boolean') return ['on', 'off'];
  return declaration?.kind === 'choice' ? declaration.choices : [];
}
