import { sha1OfUrn } from '../../wire/urn.js';

/** The three ways in which a URL names a file. */
export type Target =
  | { by: 'sha1'; sha1: string }
  /** `names` are the readings of NAME, in Unicode form C. */
  | { by: 'index'; index: number; names: string[] }
  | { by: 'path'; webPath: string };

/** Unlike `decodeURIComponent`, takes a stray `%`, which old servents leave in names. */
function unescaped(text: string): string {
  const bytes = text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return Buffer.from(bytes, 'latin1').toString();
}

/** The result is only ever looked up in the catalogue, never on disk, so `..` finds nothing. */
export function parseTarget(url: string): Target | undefined {
  const [, path = '', query = ''] = /^(?:https?:\/\/[^/]*)?([^?]*)\??(.*)$/is.exec(url) ?? [];
  if (path.toLowerCase() === '/uri-res/n2r') {
    const sha1 = sha1OfUrn(unescaped(query));
    return sha1 === undefined ? undefined : { by: 'sha1', sha1 };
  }
  // Clients that join a web seed's URL to a name can double the slash.
  if (path.startsWith('/files/')) return { by: 'path', webPath: unescaped(path.replace(/\/+/g, '/').slice(7)) };
  // The first servents put a slash after the name, and LimeWire writes a space as a plus.
  const [, index, name] = /^\/get\/(\d{1,10})\/([^/]+)\/?$/.exec(path) ?? [];
  if (name === undefined) return undefined;
  const names = [name, name.replaceAll('+', ' ')].map((reading) => unescaped(reading).normalize());
  return { by: 'index', index: Number(index), names };
}
