import { unescape } from 'node:querystring';
import { escapeName, fileNameOf, lenientUrl } from '../http/urls.js';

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
