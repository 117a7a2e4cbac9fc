import { errorCodes, UserError } from '../base/errors.js';
import type { SettingName } from '../settings/declarations.js';
import type { LoadedSettings } from '../settings/load.js';
import { keyOf } from '../settings/names.js';

/** A path as a word of a command that the user may paste. */
export const asShellWord = (path: string): string => (/^[\w./-]+$/.test(path) ? path : JSON.stringify(path));

/**
 * A start stops at the first thing that another node holds. This names the others as well, so that one error is enough.
 * Any other error is given back as it is.
 */
export function withSecondNodeAdvice(error: unknown, { settings, origins }: LoadedSettings): unknown {
  if (!(error instanceof UserError) || !errorCodes(error).includes('EADDRINUSE')) return error;
  const ownValues: [SettingName, string | number][] = [
    ['dataDir', asShellWord(`${settings.dataDir}-2`)],
    // The console's port is by default the one after the Gnutella port.
    ['port', settings.port < 0xfffe ? settings.port + 2 : 0],
    ['adminPort', 0],
    ['metricsPort', 0],
  ];
  // A file or a variable is likely to be the first node's too.
  const shared = ownValues.filter(([name]) => settings[name] && !origins[name]?.startsWith('--'));
  if (shared.length === 0) return error;
  const flags = shared.map(([name, value]) => `--${keyOf(name)} ${value}`).join(' ');
  return new UserError(`${error.message}. To run a second node on this machine, add: ${flags}`);
}
