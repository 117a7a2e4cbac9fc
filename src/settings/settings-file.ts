import { dirname, resolve } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { UsageError } from '../base/errors.js';
import { printableJson } from '../base/printable.js';
import { isRecord } from '../base/state-file.js';
import { decodeText, readUserFile } from '../base/text-file.js';
import type { SettingName, Settings } from './declarations.js';
import { declarationOf, SETTING_KEYS, settingWithKey } from './names.js';
import { nearest } from './nearest.js';
import { assignSetting } from './values.js';

/** The usual causes of a syntax error, by the look of its line. */
const SYNTAX_HINTS: [RegExp, string][] = [
  [/[^\S \t]/, 'it has a no-break or other unusual space'],
  [/[“”‘’]/, 'use straight quotes'],
  [/"[^"]*\\/, "put a path with backslashes in 'single quotes'"],
  [/^[^=]*$/, 'a line is KEY = VALUE, or a comment that starts with #'],
  [/=\s*(?!(true|false|\d+)\s*(#|$))[^\s"'[]/, 'text, and a number with a unit, go in quotes'],
];

/** Stores what a TOML file sets, and returns the names. */
export function applySettingsFile(settings: Settings, path: string): SettingName[] {
  const { text, guessed } = decodeText(readUserFile(path, 'settings file'));
  const names: SettingName[] = [];
  for (const [key, value] of Object.entries(parseToml(text, path))) {
    const negated = switchTurnedOffBy(key);
    const name = negated ?? settingWithKey(key.toLowerCase());
    if (!name) throw new UsageError(`${path}: ${describeUnknownKey(key, value)}`);
    const label = `${path}: ${key}`;
    if (names.includes(name)) throw new UsageError(`${label} is set twice`);
    if (guessed && /\P{ASCII}/u.test(JSON.stringify(value))) {
      throw new UsageError(`${label} has letters in an unknown encoding; save the file as UTF-8`);
    }
    assignSetting(settings, name, value, { label, folder: dirname(resolve(path)) });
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

function describeUnknownKey(key: string, value: unknown): string {
  if (isRecord(value)) return `unknown section ${printableJson(key)}; every key goes at the top level`;
  return `unknown key ${printableJson(key)}; the nearest valid one is ${nearest(key, SETTING_KEYS)}`;
}

function parseToml(text: string, path: string): Record<string, unknown> {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const line = text.split('\n')[error.line - 1]?.trim() ?? '';
    const reason = error.message.split('\n')[0]!.replace('Invalid TOML document: ', '');
    const hint = line && SYNTAX_HINTS.find(([look]) => look.test(line))?.[1];
    throw new UsageError(
      `${path}:${error.line}: not valid TOML (${reason}): ${line.slice(0, 80)}${hint ? `; ${hint}` : ''}`,
    );
  }
}
