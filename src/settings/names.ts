import { type Declaration, DECLARATIONS, type SettingName } from './declarations.js';

export const SETTING_NAMES = Object.keys(DECLARATIONS) as SettingName[];

export const declarationOf = (name: SettingName): Declaration => DECLARATIONS[name];

/** `osqh-delay`: the flag without its dashes, the key in a file, and the name in the console. */
export const keyOf = (name: string): string => name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);

/** `OSQH_OSQH_DELAY`. */
export const variableOf = (name: string): string => `OSQH_${keyOf(name).replaceAll('-', '_').toUpperCase()}`;

export const SETTING_KEYS = SETTING_NAMES.map(keyOf);
export const LIVE_KEYS = SETTING_NAMES.filter((name) => declarationOf(name).live).map(keyOf);

export function settingWithKey(key: string): SettingName | undefined {
  return SETTING_NAMES[SETTING_KEYS.indexOf(key)];
}
