import { UsageError } from '../../../base/errors.js';
import { formatTable } from '../../../base/table.js';
import { settingsAsJson } from '../../../settings/load.js';
import {
  declarationOf,
  keyOf,
  LIVE_KEYS,
  SETTING_KEYS,
  SETTING_NAMES,
  settingWithKey,
} from '../../../settings/names.js';
import { nearest } from '../../../settings/nearest.js';
import { assignFollowers, assignSetting, formatSetting } from '../../../settings/values.js';
import { type Command, said } from '../command.js';

export const config: Command = {
  usage: 'config',
  help: 'The settings in force, and which of them set can change',
  group: 'look',
  run({ node: { settings } }) {
    const rows = SETTING_NAMES.map((name) => [
      keyOf(name),
      declarationOf(name).live ? 'yes' : '',
      formatSetting(name, settings[name]) || '-',
    ]);
    return { json: settingsAsJson(settings), lines: () => formatTable(['SETTING', 'LIVE', 'VALUE'], rows) };
  },
};

export const set: Command = {
  usage: 'set NAME VALUE',
  help: 'Change a live setting until the node stops: set osqh off, set osqh-delay 1s',
  group: 'change',
  run({ node: { settings, core } }, typed, value) {
    const key = typed.toLowerCase().replace(/^--/, '');
    const name = settingWithKey(key);
    if (!name) throw new UsageError(`unknown setting "${typed}"; the nearest is ${nearest(key, SETTING_KEYS)}`);
    if (!LIVE_KEYS.includes(key)) throw new UsageError(`${key} needs a restart; config marks the live settings`);
    const previous = settings[name];
    const warnings: string[] = [];
    assignSetting(settings, name, value, { label: key, onWarning: (warning) => warnings.push(`Note: ${warning}.`) });
    assignFollowers(settings, [name]);
    // Off means now: what is buffered goes by TCP.
    if (name === 'osqh' && !settings.osqh) core.hits.shortcut.flush();
    const change = `${key} is now ${formatSetting(name, settings[name])} (was ${formatSetting(name, previous)}).`;
    return said({ name: key, value: settings[name], previous }, [change, ...warnings].join(' '));
  },
};
