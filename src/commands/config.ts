import type { CommandModule } from 'yargs';
import { printable, printableJson } from '../base/printable.js';
import type { SettingName } from '../settings/declarations.js';
import { type LoadedSettings, loadSettings, settingsAsJson } from '../settings/load.js';
import { keyOf, SETTING_NAMES } from '../settings/names.js';
import { formatSetting } from '../settings/values.js';
import { withSettingFlags } from './setting-flags.js';

const ORIGIN_COLUMN = 40;

export const configCommand: CommandModule = {
  command: 'config',
  describe: 'Print the settings in force, as a settings file',
  builder: (yargs) => withSettingFlags(yargs).option('json', { type: 'boolean', describe: 'Print JSON' }),
  async handler(flags) {
    const loaded = await loadSettings(flags);
    for (const variable of loaded.strayVariables) console.error(`osqh: ${printable(variable)} is no setting; ignored`);
    for (const warning of loaded.warnings) console.error(`osqh: warning: ${printable(warning)}`);
    if (flags.json) console.log(printableJson(settingsAsJson(loaded.settings)));
    else console.log(SETTING_NAMES.map((name) => tomlLine(name, loaded)).join('\n'));
  },
};

function tomlLine(name: SettingName, { settings, origins }: LoadedSettings): string {
  const value = settings[name];
  if (value === undefined) return `# ${keyOf(name)} is not set`;
  const text = formatSetting(name, value);
  const hasUnit = typeof value === 'number' && text !== String(value);
  // JSON's strings, numbers and arrays are TOML's too.
  const line = `${keyOf(name)} = ${printableJson(hasUnit ? text : value)}`;
  const origin = origins[name];
  return origin ? `${line.padEnd(ORIGIN_COLUMN)} # from ${printable(origin)}` : line;
}
