import { sha1OfUrn } from '../../wire/urn.js';

/** The three ways in which a URL names a file. */
export type Target =
  /** `tree` asks for its Tiger tree in place of its bytes. */
  | { by: 'sha1'; sha1: string; tree?: true }
  /** `names` are the readings of NAME, in Unicode form C. */
  | { by: 'index'; index: number; names: string[] }
  | { by: 'path'; webPath: string };

/** Unlike `decodeURIComponent`, takes a stray `%`, which old servents leave in names. */
function unescaped(text: string): string {
  const bytes = text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return Buffer.from(bytes, 'latin1').toString();
}

export function parseTarget(url: string): Target | undefined {
  const [, path = '', query = ''] = /^(?:https?:\/\/[^/]*)?([^?]*)\??(.*)$/is.exec(url) ?? [];
  const service = /^\/uri-res\/n2([rx])$/i.exec(path)?.[1]?.toLowerCase();
  if (service) {
    // Some servents leave the root, which follows the URL in `X-Thex-URI`, on the request.
    const sha1 = sha1OfUrn(unescaped(service === 'x' ? query.split(';')[0]! : query));
    return sha1 === undefined ? undefined : { by: 'sha1', sha1, ...(service === 'x' && { tree: true }) };
  }
  // Clients that join a web seed's URL to a name can double the slash.
  if (path.startsWith('/files/')) return { by: 'path', webPath: unescaped(path.replace(/\/+/g, '/').slice(7)) };
  // The first servents put a slash after the name, and LimeWire writes a space as a plus.
  const [, index, name] = /^\/get\/(\d{1,10})\/([^/]+)\/?$/.exec(path) ?? [];
  if (name === undefined) return undefined;
  const names = [name, name.replaceAll('+', ' ')].map((reading) => unescaped(reading).normalize());
  return { by: 'index', index: Number(index), names };
}
