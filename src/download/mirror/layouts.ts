import { unescape } from 'node:querystring';
import type { RemoteName } from '../content.js';
import { escapeName, fileNameOf, lenientUrl } from '../http/urls.js';

/** One reading of a mirror's URL: where it would have the file with these names. */
export type Layout = (names: readonly RemoteName[]) => URL;

const pathOf = (names: readonly RemoteName[]): string => names.map(escapeName).join('/');

function under(folder: URL, names: readonly RemoteName[]): URL {
  const url = new URL(folder);
  url.pathname = url.pathname.replace(/\/?$/, '/') + pathOf(names);
  return url;
}

/** The readings to try: first what BEP 19 says, then what people often mean. `names` are those of the first file. */
export function layoutsOf(text: string, names: readonly string[], fileCount: number): Layout[] {
  const isFolder = names.length > 1;
  const url = lenientUrl(text, isFolder ? names.slice(0, 1) : names);
  if (!url) return [];
  const inFolder: Layout = (path) => under(url, path);
  // A script may take the path in its query, as in `get.php?file=/`.
  const inQuery: Layout[] = /[/=]$/.test(url.search) ? [(path) => new URL(url.search + pathOf(path), url)] : [];
  if (!isFolder) {
    if (url.pathname.endsWith('/')) return url.search ? [...inQuery, inFolder, () => url] : [inFolder];
    // The slash may have been forgotten, unless the URL plainly names the file.
    return fileNameOf(url) === names[0] ? [() => url] : [...inQuery, () => url, inFolder];
  }
  const layouts = [...inQuery, inFolder];
  const namesOwnFolder = unescape(url.pathname.replace(/\/$/, '')).endsWith(`/${names[0]}`);
  if (namesOwnFolder) layouts.push((path) => under(url, path.slice(1)));
  const fileUrl = fileCount === 1 ? lenientUrl(text, names) : undefined;
  if (fileUrl && (fileUrl.search || !fileUrl.pathname.endsWith('/'))) layouts.push(() => fileUrl);
  return layouts;
}
