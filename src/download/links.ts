// From what people type and paste to the links and paths that they mean.
import { existsSync } from 'node:fs';
import { unescape } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import { parseMagnet } from '../wire/magnet.js';
import { withoutSecrets } from './http/urls.js';

const START = String.raw`(?:(?:https?|ftp|push|file)://|magnet(?::|%3A)|urn:)`;
const LINK = new RegExp(`^${START}`, 'i');
/** Only a link's start ends the one before, since links are often pasted with their spaces unescaped. */
const BETWEEN_LINKS = new RegExp(
  String.raw`[,;]?(?:\s|\\n)+(?=\W{0,2}${START})|(?:[,;|]|(?<=\w))(?=magnet:\?)|(?<=\.torrent)\s+`,
  'i',
);
/** What ends in `.torrent` or is like `host.example/path` was meant as a source, and is no title. */
const MEANT = /\.torrent$|^[\w-]+(\.[\w-]+)+\/\S*$/i;
/** Pages put these into long links, so that they can be broken over lines. */
const INVISIBLE = /[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]/g;
/** A link in HTML, Markdown or a forum's markup. */
const MARKUP = [
  /<a\s[^>]*?href\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+))/gi,
  /\[[^\]]*\]\((\S+)\)/g,
  /\[url=([^\]]+)\]/gi,
];
const WRAPPED = /^(?:<(?:URL:)?(.*)>|"(.*)"|'(.*)'|`(.*)`|[“„](.*)[”“]|‘(.*)’|«(.*)»|\((.*)\))[.,;]?$/is;
const AMPERSAND = /&(?:amp;|#0*38;|#x0*26;)+/gi;
/** What a browser's address bar shows. Any other name with a dot could be that of a folder. */
const BARE_HOST = /^((www|ftp)\.[\w.-]+|[\d.]{7,15}|[\w.-]+:\d+)(:\d+)?\//i;

/** The links in a text: one to a line, or several with space between them. A line may be a `#` comment. */
export function linksIn(text: string): string[] {
  const lines = text.replace(INVISIBLE, '').split(/[\r\n\u2028\u2029]+/);
  return lines.flatMap((written) => {
    const line = written.replace(/\s+#(\s.*)?$/, '').trim();
    if (line === '' || line.startsWith('#')) return [];
    if (existsSync(line)) return [line];
    const marked = LINK.test(line) ? [] : MARKUP.flatMap((pattern) => [...line.matchAll(pattern)]);
    const parts = marked.length > 0 ? marked.map((match) => match.slice(1).join('')) : line.split(BETWEEN_LINKS);
    // A bullet, a number or a title that stands before a link is no source.
    return parts
      .map(tidied)
      .filter((part, index) => index > 0 || parts.length === 1 || !isPath(part) || MEANT.test(part))
      .flatMap(filesOfMagnet);
  });
}

/** A magnet link may name several files, as `xt.1`, `dn.1`, `xt.2` and so on. Each gets a link of its own. */
function filesOfMagnet(link: string): string[] {
  if (!link.startsWith('magnet:?')) return [link];
  const fields = link.slice('magnet:?'.length).split('&');
  const numberOf = (field: string): string | undefined => /^\w+\.(\d+)=/.exec(field)?.[1];
  const numbers = new Set(fields.filter((field) => /^xt\./i.test(field)).map(numberOf));
  const isShared = (field: string): boolean => numberOf(field) === undefined && !/^(dn|xl)=/i.test(field);
  const links = [...numbers].map(
    (number) => `magnet:?${fields.filter((field) => numberOf(field) === number || isShared(field)).join('&')}`,
  );
  // The numbers may also stand for several hashes of one file.
  return new Set(links.flatMap((each) => parseMagnet(each)?.sha1 ?? [])).size > 1 ? links : [link];
}

function tidied(part: string): string {
  const text = (WRAPPED.exec(part)?.slice(1).join('') ?? part).trim();
  if (BARE_HOST.test(text) && !existsSync(text)) return tidied(`${/^ftp\./i.test(text) ? 'ftp' : 'http'}://${text}`);
  if (/^(sha1|bitprint):/i.test(text)) return tidied(`urn:${text}`);
  if (!LINK.test(text)) return text;
  if (/^file:/i.test(text)) return pathOfFileUrl(text);
  // What follows a tab is another column of a table.
  const link = (/^magnet%/i.test(text) ? unescape(text) : text).replace(/\t.*/s, '').replace(AMPERSAND, '&');
  return link.replace(/^(?=urn:)/i, 'magnet:?xt=').replace(/^magnet:\/*\??/i, 'magnet:?');
}

function pathOfFileUrl(text: string): string {
  try {
    return fileURLToPath(text);
  } catch {
    return text;
  }
}

export const isUrl = (source: string): boolean => /^\s*[a-z][a-z\d+.-]+:\/\//i.test(source);

export const isPath = (source: string): boolean => !isUrl(source) && !/^\s*magnet:/i.test(source);

/** How a source is named to the user. A magnet link's own URLs may hold passwords. */
export function labelOf(source: string): string {
  const magnet = parseMagnet(source);
  if (!magnet) return existsSync(source) ? source : withoutSecrets(source);
  return `magnet:?xt=${magnet.topics[0] ?? ''}${magnet.name ? `&dn=${magnet.name}` : ''}`;
}
