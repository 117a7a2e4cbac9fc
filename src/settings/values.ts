import { inspect } from 'node:util';
import { UsageError } from '../base/errors.js';
import { printable, printableJson } from '../base/printable.js';
import { parseHostCache, parseIpValue, parsePeer, parsePublicAddress } from './address-value.js';
import type { Declaration, SettingName, Settings } from './declarations.js';
import { declarationOf, SETTING_NAMES } from './names.js';
import { nearest } from './nearest.js';
import { parseHostName } from './host-name-value.js';
import { parsePath } from './path-value.js';
import type { Reading, ValueSource } from './reading.js';
import { doubtAbout, formatQuantity, type Measure, parseQuantity, quantityInWords } from './units.js';

const TRUE_WORDS = ['true', 'on', 'yes', '1'];
const FALSE_WORDS = ['false', 'off', 'no', '0'];

const QUANTITY_FORMS: Record<Measure, string> = {
  integer: 'a whole number',
  duration: 'a duration, such as 500 (milliseconds), 500ms or 2s',
  size: 'a size, such as 2048 (bytes), 256KiB, 64MiB or 10Mbit',
};

/** Checks a value from any source, as text or already typed, and stores it. A bad one changes nothing. */
export function assignSetting(settings: Settings, name: SettingName, raw: unknown, source: ValueSource): void {
  const declaration = declarationOf(name);
  const parse = (item: unknown): unknown => {
    const about = (rest: string): string => {
      const shown =
        typeof item === 'string' ? printableJson(item) : printable(inspect(item, { breakLength: Infinity }));
      return `${source.label}: ${shown} ${rest}`;
    };
    const reading: Reading = {
      ...source,
      warn: (howItWasRead) => source.onWarning?.(about(howItWasRead)),
      refuse(problem) {
        throw new UsageError(about(problem));
      },
    };
    const isScalar = typeof item === 'string' || typeof item === 'number' || typeof item === 'boolean';
    return isScalar ? parseItem(declaration, String(item), reading) : reading.refuse('is not a single value');
  };
  Object.assign(settings, { [name]: 'list' in declaration ? [raw].flat().map(parse) : parse(raw) });
}

/** Call it once the `given` settings are stored. Those that follow one of them, and were not given, take its value. */
export function assignFollowers(settings: Settings, given: readonly string[]): void {
  for (const name of SETTING_NAMES) {
    const { follows } = declarationOf(name);
    if (follows && given.includes(follows) && !given.includes(name))
      Object.assign(settings, { [name]: settings[follows as SettingName] });
  }
}

function parseItem(declaration: Declaration, untrimmed: string, reading: Reading): unknown {
  const { warn, refuse } = reading;
  const text = untrimmed.trim();
  const word = text.toLowerCase();
  switch (declaration.kind) {
    case 'boolean':
      return TRUE_WORDS.includes(word) || (FALSE_WORDS.includes(word) ? false : refuse('is neither true nor false'));
    case 'integer':
    case 'duration':
    case 'size': {
      const { kind, min, max } = declaration;
      const value = parseQuantity(text, kind) ?? refuse(`is not ${QUANTITY_FORMS[kind]}`);
      const doubt = doubtAbout(text, kind);
      if (doubt) warn(`is read as ${quantityInWords(value, kind)}; ${doubt}`);
      // "-0" is read as 0.
      if (value >= min && value <= max) return Math.abs(value);
      const [lowest, highest] = [formatQuantity(min, kind), formatQuantity(max, kind)];
      return refuse(
        `is not from ${lowest} to ${highest}; the nearest valid value is ${value < min ? lowest : highest}`,
      );
    }
    case 'choice': {
      const { choices } = declaration;
      if (choices.includes(word)) return word;
      return refuse(`is not one of ${choices.join(', ')}; the nearest is ${nearest(word, choices)}`);
    }
    case 'ip':
      return parseIpValue(text, reading);
    case 'publicAddress':
      return parsePublicAddress(text, reading);
    case 'hostPort':
      return parsePeer(text, reading);
    case 'bootstrap':
      return parseHostCache(text, reading);
    case 'path':
      return parsePath(untrimmed, reading);
    case 'glob':
      return text || refuse('is not a pattern, such as *.iso or drafts/**');
    case 'hostName':
      return parseHostName(text, reading);
  }
}

/** As a person would write it. Empty for a setting that is not set. */
export function formatSetting(name: SettingName, value: Settings[SettingName]): string {
  const { kind } = declarationOf(name);
  if (typeof value === 'number') return formatQuantity(value, kind as Measure);
  return typeof value === 'object' ? value.join(', ') : String(value ?? '');
}
