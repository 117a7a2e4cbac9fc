// No shell has seen a path from a file or a variable, so `~` and variables are expanded here.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { printableJson } from '../base/printable.js';
import { homeFolder } from './data-folder.js';
import type { Reading } from './reading.js';

/** `$NAME`, `${NAME}` or `%NAME%`. */
const VARIABLE = /\$([a-z_]\w*)|\$\{([a-z_]\w*)\}|%([a-z_]\w+)%/gi;

export const BACKSLASH_HINT = "put a path with backslashes in 'single quotes'";

/** Paths that are seldom meant as they are written, and what is odd about each. */
const ODDITIES: [RegExp, string][] = [
  [/\p{Cc}/u, `it has a control character, as \\t or \\b gives in double quotes; ${BACKSLASH_HINT}`],
  [/^\s|\s$/, 'the space at its start or end is part of the name'],
  [/^(["']).*\1$/, 'the quotes are part of the name'],
  [/^~[^/\\]/, "only a ~ by itself stands for a home folder, which is this user's"],
  [/[,;:]\s*([/~]|\$[A-Z{])|\/.*[,;]\S*\//, 'it is one path, and no list'],
  [/\*/, 'a * is no pattern here'],
];

export function parsePath(text: string, { folder = '', env = process.env, warn, refuse }: Reading): string {
  if (!text.trim() || text.includes('\0')) return refuse('is not a path');
  const home = (): string => homeFolder() ?? refuse('starts with ~, and this user has no home folder');
  const resolved = (path: string): string => resolve(folder, path.replace(/^~(?=$|[/\\])/, home));

  const unset: string[] = [];
  const expanded = text.replace(VARIABLE, (whole, bare?: string, braced?: string, percent?: string) => {
    const name = (bare ?? braced ?? percent)!;
    const value = (Object.hasOwn(env, name) && env[name]) || (name === 'HOME' && homeFolder());
    if (!value) unset.push(name);
    return value || whole;
  });
  const [asWritten, path] = [resolved(text), resolved(expanded)];
  // The first release expanded nothing, so a node's state may be in a folder that is really named `$HOME`.
  if (path !== asWritten && existsSync(asWritten)) {
    warn(`is read as ${printableJson(asWritten)}, since that exists; move it away to get ${printableJson(path)}`);
    return asWritten;
  }
  const oddity = unset.length > 0 ? `${unset[0]} is not set` : oddityOf(text);
  // A path that exists is taken as meant. A control character never is: an earlier start will have made that folder.
  if (oddity && (!existsSync(path) || /\p{Cc}/u.test(text))) warn(`is read as ${printableJson(path)}: ${oddity}`);
  return path;
}

function oddityOf(text: string): string | undefined {
  const oddity = ODDITIES.find(([look]) => look.test(text))?.[1];
  const isForeign = process.platform !== 'win32' && /^[a-z]:[/\\]|\\/i.test(text);
  if (isForeign && !/\p{Cc}/u.test(text)) return 'drive letters and backslashes mean nothing on this system';
  return oddity;
}
