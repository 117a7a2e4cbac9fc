// What a command asks for: the links in its arguments and lists, and the files that its paths stand for.
import { existsSync, readdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { UsageError } from '../base/errors.js';
import { decodeText, readUserFile } from '../base/text-file.js';
import { parsePath } from '../settings/path-value.js';
import { isPath, isUrl, linksIn } from './links.js';

/** Expands `~` and variables, which a shell leaves alone in quotes and after `--out=`. */
export function expandPath(path: string, label: string, warn?: (warning: string) => unknown): string {
  if (!/^~|[$%]/.test(path)) return path;
  const refuse = (problem: string): never => {
    throw new UsageError(`${label} ${path} ${problem}`);
  };
  return parsePath(path, { refuse, warn: (how) => void warn?.(`${label} ${path} ${how}`) });
}

/** The files that a path stands for. A path that stands for none is left as it is, to be reported so. */
function filesAt(written: string): string[] {
  if (existsSync(written) || written.includes('\0')) return [written];
  const path = expandPath(written, 'the path');
  if (existsSync(path)) return [path];
  const escaped = basename(path).replace(/[.+^${}()|[\]\\]/g, '\\$&');
  const pattern = new RegExp(`^(?!\\.)${escaped.replace(/\*+/g, '.*').replaceAll('?', '.')}$`, 'su');
  try {
    const names = readdirSync(dirname(path)).filter((name) => pattern.test(name));
    return names.length > 0 ? names.sort().map((name) => join(dirname(path), name)) : [written];
  } catch {
    return [written];
  }
}

async function readList(input: string): Promise<string> {
  if (isUrl(input)) throw new UsageError('--input takes a file that lists links. Give a link without it');
  const bytes = input === '-' ? await buffer(process.stdin) : readUserFile(expandPath(input, '--input'), 'list');
  const { text } = decodeText(bytes);
  if (/^d\d+:/.test(text)) throw new UsageError(`${input} is a torrent, not a list of links: leave out --input`);
  // DOS editors end a file with Ctrl-Z.
  // eslint-disable-next-line no-control-regex
  const plain = text.replace(/[\0\x1a]+\s*$/, '');
  if (plain.includes('\0')) throw new UsageError(`${input} is not text: --input takes a list with a link on each line`);
  return plain;
}

/** Each once, in the order given. `inputs` are the paths of lists, or `-` for standard input. */
export async function sourcesOf(words: readonly string[], inputs: readonly string[]): Promise<string[]> {
  const lists: string[] = [];
  for (const input of inputs) lists.push(await readList(input));
  const links = [...words.map((word) => (existsSync(word) ? [word] : linksIn(word))), ...lists.map(linksIn)].flat();
  const sources = [...new Set(links.flatMap((link) => (isPath(link) ? filesAt(link) : link)))];
  if (sources.length > 0) return sources;
  const where = inputs.length > 0 ? `there is no link in ${inputs.join(' or ')}` : 'nothing to download';
  throw new UsageError(`${where}: give a magnet link, a URL or a .torrent file, or a list of them with --input FILE`);
}
