import type { Log } from '../base/log.js';
import { DECLARATIONS, type Settings } from '../settings/declarations.js';

const LEVELS = DECLARATIONS.logLevel.choices;

/** Passes on what `logLevel` allows at that moment, since the console can change it. */
export function atLogLevel(log: Log, settings: Readonly<Settings>): Log {
  const filtered =
    (level: keyof Log): Log[keyof Log] =>
    (fields, message) => {
      if (LEVELS.indexOf(level) >= LEVELS.indexOf(settings.logLevel)) log[level](fields, message);
    };
  return { debug: filtered('debug'), info: filtered('info'), warn: filtered('warn'), error: filtered('error') };
}
