import { isUtf8 } from 'node:buffer';
import { unescape } from 'node:querystring';

const SCHEMES = /^(https?|ftp):\/\//i;

export const isMirrorUrl = (text: string): boolean => SCHEMES.test(text.trim());

/** For messages and reports. */
export const withoutPassword = (text: string): string => text.replace(/^([a-z]+:\/\/)[^/]*@/i, '$1');

const escapeName = (name: string): string => encodeURIComponent(Buffer.from(name).toString());

/** The last step of a URL's path. */
export const fileNameOf = (url: URL): string => unescape(url.pathname.split('/').pop()!);

/**
 * Reads a URL whose author may not have escaped it. `names` are the steps that it is expected to end with. Where they
 * stand there letter for letter, every `#`, `?` and `%` in them is known to be part of a name. Elsewhere it is a guess.
 */
export function lenientUrl(text: string, names: readonly string[], base?: URL): URL | undefined {
  let head = text.trim();
  let tail = '';
  for (const name of names.toReversed()) {
    const isWholeHead = head === name;
    if (!isWholeHead && (!head.endsWith(`/${name}`) || head.endsWith(`://${name}`))) break;
    head = head.slice(0, -name.length - 1);
    tail = `${isWholeHead ? '' : '/'}${escapeName(name)}${tail}`;
  }
  const hashIsText = tail !== '' || names.some((name) => name.includes('#'));
  const escaped = head
    .replace(/%(?![0-9a-f]{2})/gi, '%25')
    .replaceAll('\\', '%5C')
    .replace(/#/g, (_, at: number, whole: string) => (hashIsText || whole.lastIndexOf('/') > at ? '%23' : '#'));
  return URL.parse(escaped + tail, base?.href) ?? undefined;
}

/** Node gives a header's bytes as Latin-1, whatever the server meant by them. */
export function redirectTarget(location: string, names: readonly string[], from: URL): URL | undefined {
  const bytes = Buffer.from(location, 'latin1');
  const escapeByte = (character: string): string => `%${character.charCodeAt(0).toString(16)}`;
  return lenientUrl(isUtf8(bytes) ? bytes.toString() : location.replace(/[\x80-\xff]/g, escapeByte), names, from);
}

/** One reading of a mirror's URL: where it would have the file with these names. */
export type Layout = (names: readonly string[]) => URL;

function under(folder: URL, names: readonly string[]): URL {
  const url = new URL(folder);
  url.pathname = `${url.pathname.replace(/\/?$/, '/')}${names.map(escapeName).join('/')}`;
  return url;
}

/** The readings to try: first what BEP 19 says, then what people often mean. `names` are those of the first file. */
export function layoutsOf(text: string, names: readonly string[], fileCount: number): Layout[] {
  const isFolder = names.length > 1;
  const url = lenientUrl(text, isFolder ? names.slice(0, 1) : names);
  if (!url) return [];
  const inFolder: Layout = (path) => under(url, path);
  if (!isFolder) {
    if (url.pathname.endsWith('/')) return [inFolder];
    // The slash may have been forgotten, unless the URL plainly names the file.
    return fileNameOf(url) === names[0] ? [() => url] : [() => url, inFolder];
  }
  const layouts = [inFolder];
  const namesOwnFolder = unescape(url.pathname.replace(/\/$/, '')).endsWith(`/${names[0]}`);
  if (namesOwnFolder) layouts.push((path) => under(url, path.slice(1)));
  const fileUrl = fileCount === 1 ? lenientUrl(text, names) : undefined;
  if (fileUrl && !fileUrl.pathname.endsWith('/')) layouts.push(() => fileUrl);
  return layouts;
}
