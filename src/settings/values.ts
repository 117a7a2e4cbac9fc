import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { inspect } from 'node:util';
import { UsageError } from '../base/errors.js';
import { printableJson } from '../base/printable.js';
import { canonicalIp, parseEndpoint, parseHostPort, scopeOf } from '../wire/address.js';
import type { Declaration, SettingName, Settings } from './declarations.js';
import { declarationOf } from './names.js';
import { nearest } from './nearest.js';
import { formatQuantity, type Measure, parseQuantity } from './units.js';

const TRUE_WORDS = ['true', 'on', 'yes', '1'];
const FALSE_WORDS = ['false', 'off', 'no', '0'];

const QUANTITY_FORMS: Record<Measure, string> = {
  integer: 'a whole number',
  duration: 'a duration, such as 500 (milliseconds), 500ms or 2s',
  size: 'a size, such as 2048 (bytes), 256KiB or 64MiB',
};

export interface ValueSource {
  /** Opens an error message: `--port`, `OSQH_PORT` or `osqh.toml: port`. */
  label: string;
  /** What a relative path starts from; the working directory when left out. */
  folder?: string;
}

type Refuse = (problem: string) => never;

/** Checks a value from any source, as text or already typed, and stores it. A bad one changes nothing. */
export function assignSetting(settings: Settings, name: SettingName, raw: unknown, source: ValueSource): void {
  const declaration = declarationOf(name);
  const parse = (item: unknown): unknown => {
    const isScalar = typeof item === 'string' || typeof item === 'number' || typeof item === 'boolean';
    const refuse: Refuse = (problem) => {
      const shown = typeof item === 'string' ? printableJson(item) : inspect(item, { breakLength: Infinity });
      throw new UsageError(`${source.label}: ${shown} ${problem}`);
    };
    return isScalar ? parseItem(declaration, String(item), source, refuse) : refuse('is not a single value');
  };
  Object.assign(settings, { [name]: 'list' in declaration ? [raw].flat().map(parse) : parse(raw) });
  // Whoever asks for a delay means every round. The first round's own setting is read after this one.
  if (name === 'osqhDelay') settings.osqhFirstDelay = settings.osqhDelay;
}

function parseItem(declaration: Declaration, untrimmed: string, source: ValueSource, refuse: Refuse): unknown {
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
      if (value >= min && value <= max) return value;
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
      if (word === 'localhost') return '127.0.0.1';
      return canonicalIp(text.replace(/^\[(.*)\]$/, '$1')) ?? refuse('is not an IP address, such as 127.0.0.1 or ::');
    case 'publicAddress': {
      const address = parseEndpoint(text, 1);
      return address && scopeOf(address.ip) !== 'unusable' ? text : refuse('is not the IP or IP:PORT of a host');
    }
    case 'hostPort':
      return parseHostPort(text) ? text : refuse('is not HOST:PORT, such as 192.0.2.1:6346 or [2001:db8::1]:6346');
    case 'bootstrap': {
      const isUrl = /^https?:\/\//i.test(text) && URL.canParse(text);
      return isUrl || parseHostPort(text) ? text : refuse('is neither HOST:PORT nor an http:// or https:// URL');
    }
    case 'path':
      if (!text || text.includes('\0')) return refuse('is not a path');
      // No shell has seen a path from a file or a variable.
      return resolve(source.folder ?? '', untrimmed.replace(/^~(?=$|[/\\])/, homedir));
  }
}

/** As a person would write it. Empty for a setting that is not set. */
export function formatSetting(name: SettingName, value: Settings[SettingName]): string {
  const { kind } = declarationOf(name);
  if (typeof value === 'number') return formatQuantity(value, kind as Measure);
  return typeof value === 'object' ? value.join(', ') : String(value ?? '');
}
