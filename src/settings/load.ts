import { existsSync } from 'node:fs';
import { UsageError } from '../base/errors.js';
import { printableJson } from '../base/printable.js';
import { defaultDataFolder } from './data-folder.js';
import { defaultSettings, type SettingName, type Settings } from './declarations.js';
import { declarationOf, keyOf, SETTING_NAMES, variableOf } from './names.js';
import { likelyMeant, nearest } from './nearest.js';
import { assignFollowers, assignSetting } from './values.js';

const CONFIG_VARIABLE = variableOf('config');

/** The log's message for each of `LoadedSettings.warnings`. */
export const DOUBTFUL_SETTING = 'check this setting';

export interface LoadedSettings {
  settings: Settings & { dataDir: string };
  /** The flag, variable or file that set each one that is not at its default. */
  origins: Partial<Record<SettingName, string>>;
  /** `OSQH_*` variables that are nothing like a setting's. A service manager may add such ones, so they are no error. */
  strayVariables: string[];
  /** How each value was read that could be read in another way. */
  warnings: string[];
}

/** Defaults, then the file, then `OSQH_*` variables, then `flags`, whose keys are as typed without the dashes. */
export async function loadSettings(flags: Record<string, unknown>, env = process.env): Promise<LoadedSettings> {
  const settings = defaultSettings();
  const origins: LoadedSettings['origins'] = {};
  const warnings: string[] = [];
  const onWarning = (warning: string): void => void warnings.push(warning);
  const assign = (name: SettingName, raw: unknown, label: string): void => {
    assignSetting(settings, name, raw, { label, env, onWarning });
    origins[name] = raw === false ? label.replace('--', '--no-') : label;
  };

  const file = flags.config ?? (env[CONFIG_VARIABLE] || undefined);
  if (file !== undefined) {
    if (typeof file !== 'string' || !file) throw new UsageError('--config takes one file');
    const { applySettingsFile } = await import('./settings-file.js');
    for (const name of applySettingsFile(settings, file, { env, onWarning })) origins[name] = file;
  }
  for (const name of SETTING_NAMES) {
    const { kind, ...declaration } = declarationOf(name);
    const isList = 'list' in declaration;
    const [text, flag] = [env[variableOf(name)], flags[keyOf(name)]];
    if (text) assign(name, isList ? text.split(/\s*,\s*/).filter(Boolean) : text, variableOf(name));
    if (text?.includes(',') && isList && kind === 'path' && existsSync(text)) {
      onWarning(
        `${variableOf(name)}: ${printableJson(text)} is read as a list, split at each comma, although it is a path too`,
      );
    }
    if (flag === false && kind !== 'boolean')
      throw new UsageError(`--${keyOf(name)} is no switch, and has no --no- form`);
    if (flag !== undefined) assign(name, Array.isArray(flag) && !isList ? flag.at(-1) : flag, `--${keyOf(name)}`);
  }
  assignFollowers(settings, Object.keys(origins));
  const dataDir = settings.dataDir ?? (await defaultDataFolder(env, onWarning));
  return { settings: { ...settings, dataDir }, origins, strayVariables: strayVariables(env), warnings };
}

/** From a program's options, under the settings' own names. */
export function settingsFromOptions(options: object, onWarning?: (warning: string) => void): Settings {
  const settings = defaultSettings();
  const values = new Map<string, unknown>(Object.entries(options));
  const option = [...values.keys()].find((given) => !SETTING_NAMES.some((known) => known === given));
  if (option !== undefined)
    throw new UsageError(`unknown option ${option}; the nearest is ${nearest(option, SETTING_NAMES)}`);
  for (const name of SETTING_NAMES) {
    const value = values.get(name);
    // A program that passes a number knows its unit.
    const source = { label: name, onWarning: typeof value === 'number' ? undefined : onWarning };
    if (value !== undefined) assignSetting(settings, name, value, source);
  }
  assignFollowers(
    settings,
    SETTING_NAMES.filter((name) => values.get(name) !== undefined),
  );
  return settings;
}

/** With the keys of the settings file, in milliseconds and bytes. */
export function settingsAsJson(settings: Readonly<Settings>): Record<string, unknown> {
  return Object.fromEntries(SETTING_NAMES.map((name) => [keyOf(name), settings[name] ?? null]));
}

function strayVariables(env: NodeJS.ProcessEnv): string[] {
  const withoutPrefix = (variable: string): string => variable.slice('OSQH_'.length);
  const known = [CONFIG_VARIABLE, ...SETTING_NAMES.map(variableOf)];
  const stray = Object.keys(env).filter((variable) => variable.startsWith('OSQH_') && !known.includes(variable));
  for (const variable of stray) {
    const meant = likelyMeant(withoutPrefix(variable), known.map(withoutPrefix));
    if (meant) throw new UsageError(`unknown variable ${variable}; the nearest valid one is OSQH_${meant}`);
  }
  return stray;
}
