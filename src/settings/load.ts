import envPaths from 'env-paths';
import { UsageError } from '../base/errors.js';
import { defaultSettings, type SettingName, type Settings } from './declarations.js';
import { declarationOf, keyOf, SETTING_NAMES, variableOf } from './names.js';
import { likelyMeant, nearest } from './nearest.js';
import { assignSetting } from './values.js';

const CONFIG_VARIABLE = variableOf('config');

export interface LoadedSettings {
  settings: Settings & { dataDir: string };
  /** The flag, variable or file that set each one that is not at its default. */
  origins: Partial<Record<SettingName, string>>;
  /** `OSQH_*` variables that are nothing like a setting's. A service manager may add such ones, so they are no error. */
  strayVariables: string[];
}

/** Defaults, then the file, then `OSQH_*` variables, then `flags`, whose keys are as typed without the dashes. */
export async function loadSettings(flags: Record<string, unknown>, env = process.env): Promise<LoadedSettings> {
  const settings = defaultSettings();
  const origins: LoadedSettings['origins'] = {};
  const assign = (name: SettingName, raw: unknown, label: string): void => {
    assignSetting(settings, name, raw, { label });
    origins[name] = raw === false ? label.replace('--', '--no-') : label;
  };

  const file = flags.config ?? (env[CONFIG_VARIABLE] || undefined);
  if (file !== undefined) {
    if (typeof file !== 'string' || !file) throw new UsageError('--config takes one file');
    const { applySettingsFile } = await import('./settings-file.js');
    for (const name of applySettingsFile(settings, file)) origins[name] = file;
  }
  for (const name of SETTING_NAMES) {
    const { kind, ...declaration } = declarationOf(name);
    const isList = 'list' in declaration;
    const [text, flag] = [env[variableOf(name)], flags[keyOf(name)]];
    if (text) assign(name, isList ? text.split(/\s*,\s*/).filter(Boolean) : text, variableOf(name));
    if (flag === false && kind !== 'boolean')
      throw new UsageError(`--${keyOf(name)} is no switch, and has no --no- form`);
    if (flag !== undefined) assign(name, Array.isArray(flag) && !isList ? flag.at(-1) : flag, `--${keyOf(name)}`);
  }
  const dataDir = settings.dataDir ?? defaultDataDir();
  return { settings: { ...settings, dataDir }, origins, strayVariables: strayVariables(env) };
}

/** From a program's options, under the settings' own names. */
export function settingsFromOptions(options: object): Settings {
  const settings = defaultSettings();
  const values = new Map<string, unknown>(Object.entries(options));
  const option = [...values.keys()].find((given) => !SETTING_NAMES.some((known) => known === given));
  if (option !== undefined)
    throw new UsageError(`unknown option ${option}; the nearest is ${nearest(option, SETTING_NAMES)}`);
  for (const name of SETTING_NAMES) {
    if (values.get(name) !== undefined) assignSetting(settings, name, values.get(name), { label: name });
  }
  return settings;
}

/** With the keys of the settings file, in milliseconds and bytes. */
export function settingsAsJson(settings: Readonly<Settings>): Record<string, unknown> {
  return Object.fromEntries(SETTING_NAMES.map((name) => [keyOf(name), settings[name] ?? null]));
}

function defaultDataDir(): string {
  const paths = envPaths('osqh', { suffix: '' });
  // env-paths calls the XDG state directory `log`. The other two platforms keep state with their data.
  return process.platform === 'darwin' || process.platform === 'win32' ? paths.data : paths.log;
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
