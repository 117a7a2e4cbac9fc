import { defaultSettings, type Settings } from '../../src/settings/declarations.js';

/** The defaults under `overrides`. As on the command line, a delay that is given holds for the first round too. */
export function settingsWith(overrides: Partial<Settings>): Settings {
  const defaults = defaultSettings();
  return { ...defaults, osqhFirstDelay: overrides.osqhDelay ?? defaults.osqhFirstDelay, ...overrides };
}
