import type { Argv, Options } from 'yargs';
import { defaultSettings, type SettingName } from '../settings/declarations.js';
import { declarationOf, keyOf, SETTING_NAMES } from '../settings/names.js';
import { formatSetting } from '../settings/values.js';

/** yargs is given neither defaults nor number types, so that an absent flag shows and one parser checks every source. */
export function withSettingFlags(yargs: Argv, names: readonly SettingName[] = SETTING_NAMES): Argv {
  yargs.option('config', { type: 'string', requiresArg: true, describe: 'Settings file, in TOML' });
  for (const name of names) yargs.option(keyOf(name), flagOptions(name));
  return yargs;
}

function flagOptions(name: SettingName): Options {
  const declaration = declarationOf(name);
  const byDefault = defaultSettings()[name];
  const notes = [
    'choices' in declaration && declaration.choices.join(', '),
    'list' in declaration && 'repeatable',
    byDefault === true && `on by default; --no-${keyOf(name)} turns it off`,
  ].filter(Boolean);
  const describe = notes.length > 0 ? `${declaration.help} (${notes.join('; ')})` : declaration.help;
  if (declaration.kind === 'boolean') return { type: 'boolean', describe };
  return {
    type: 'string',
    requiresArg: true,
    describe,
    defaultDescription: formatSetting(name, byDefault) || undefined,
  };
}
