import { dirname, resolve } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { UsageError } from '../base/errors.js';
import { printable, printableJson } from '../base/printable.js';
import { isRecord } from '../base/state-file.js';
import { decodeText, readUserFile } from '../base/text-file.js';
import type { SettingName, Settings } from './declarations.js';
import { declarationOf, SETTING_KEYS, settingWithKey } from './names.js';
import { nearest } from './nearest.js';
import { BACKSLASH_HINT } from './path-value.js';
import type { ValueSource } from './reading.js';
import { type Measure, quantityInWords } from './units.js';
import { assignSetting } from './values.js';

/** The usual causes of a syntax error, by the look of its line. */
const SYNTAX_HINTS: [RegExp, string][] = [
  [/[^\S \t]/, 'it has a no-break or other unusual space'],
  [/[“”‘’]/, 'use straight quotes'],
  [/"[^"]*\\/, BACKSLASH_HINT],
  [/=\s*\d+([.,' ]\d{3})+\s*(#|$)/, 'write a number with nothing between its thousands'],
  [/=\s*0\d+\s*(#|$)/, 'write a number with no zero in front'],
  [/^[^=]*$/, 'a line is KEY = VALUE, or a comment that starts with #'],
  [/=\s*(?!(true|false|\d+)\s*(#|$))[^\s"'[]/, 'text, and a number with a unit, go in quotes'],
];

/** Stores what a TOML file sets, and returns the names. */
export function applySettingsFile(
  settings: Settings,
  path: string,
  source: Pick<ValueSource, 'env' | 'onWarning'>,
): SettingName[] {
  const { text, guessed } = decodeText(readUserFile(path, 'settings file'));
  const names: SettingName[] = [];
  for (const [key, typed] of Object.entries(parseToml(text, path))) {
    if (isSection(typed)) throw new UsageError(`${path}: ${describeSection(key, typed)}`);
    const value = withPlainNumbers(typed);
    const negated = switchTurnedOffBy(key);
    const name = negated ?? settingWithKey(key.toLowerCase());
    if (!name)
      throw new UsageError(
        `${path}: unknown key ${printableJson(key)}; the nearest valid one is ${nearest(key, SETTING_KEYS)}`,
      );
    const label = `${path}: ${key}`;
    if (names.includes(name)) throw new UsageError(`${label} is set twice`);
    if (guessed && /\P{ASCII}/u.test(JSON.stringify(value))) {
      throw new UsageError(`${label} has letters in an unknown encoding; save the file as UTF-8`);
    }
    const isFloat = typeof typed === 'number';
    // One warning is enough for a value.
    assignSetting(settings, name, value, {
      ...source,
      label,
      folder: dirname(resolve(path)),
      ...(isFloat && { onWarning: undefined }),
    });
    if (isFloat) source.onWarning?.(`${label}: ${writtenAs(key, text) ?? typed} ${describeFloat(name, typed)}`);
    if (negated) Object.assign(settings, { [name]: !settings[name] });
    names.push(name);
  }
  return names;
}

/** `--no-osqh` is a flag, so `no-osqh` is a key. */
function switchTurnedOffBy(key: string): SettingName | undefined {
  const name = /^no-/i.test(key) ? settingWithKey(key.slice(3).toLowerCase()) : undefined;
  return name && declarationOf(name).kind === 'boolean' ? name : undefined;
}

/** `[name]`, `[[name]]`, `name.key = 1` or `name = { key = 1 }`. */
function isSection(value: unknown): boolean {
  return [value].flat().some((item) => isRecord(item) && !(item instanceof Date));
}

function describeSection(name: string, section: unknown): string {
  const keys = isRecord(section) ? Object.keys(section).map((key) => `${name}-${key}`.toLowerCase()) : [];
  const meant = keys.find((key) => SETTING_KEYS.includes(key));
  const remedy = meant ? `write ${meant} at the top level` : 'every key goes at the top level';
  return `unknown section ${printableJson(name)}: the file has no sections; ${remedy}`;
}

/** Integers are parsed as `bigint`, only so that `1.000` can be told from `1`. */
function withPlainNumbers(value: unknown): unknown {
  return Array.isArray(value) ? value.map(withPlainNumbers) : typeof value === 'bigint' ? Number(value) : value;
}

/** The parser keeps only the value of a number. `key` is a setting's, so it is safe in a pattern. */
function writtenAs(key: string, text: string): string | undefined {
  return new RegExp(`^[ \\t]*["']?${key}["']?[ \\t]*=[ \\t]*([\\w.+-]+)`, 'm').exec(text)?.[1];
}

/** A dot stands between thousands in many countries, and `2.0` looks like seconds. */
function describeFloat(name: SettingName, value: number): string {
  const { kind } = declarationOf(name);
  const advice: Partial<Record<string, string>> = {
    integer: 'a dot is a decimal point, so write thousands without one',
    duration: `for seconds, write "${value}s"`,
    size: `a dot is a decimal point, and a unit goes with it in quotes, as in "${value}MiB"`,
  };
  if (!advice[kind]) return `is read as "${value}"; put text in quotes`;
  return `is read as ${quantityInWords(value, kind as Measure)}; ${advice[kind]}`;
}

function parseToml(text: string, path: string): Record<string, unknown> {
  try {
    return parse(text, { integersAsBigInt: true });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const line = text.split('\n')[error.line - 1]?.trim() ?? '';
    const reason = error.message.split('\n')[0]!.replace('Invalid TOML document: ', '');
    const hint = line && SYNTAX_HINTS.find(([look]) => look.test(line))?.[1];
    throw new UsageError(
      `${path}:${error.line}: not valid TOML (${reason}): ${printable(line.slice(0, 80))}${hint ? `; ${hint}` : ''}`,
    );
  }
}
