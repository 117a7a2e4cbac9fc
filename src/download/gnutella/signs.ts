// How a servent is told from a web server.
import type { HeaderBlock } from '../../wire/handshake.js';

const SERVENT_HEADERS = [
  ...['X-Queue', 'X-Queued', 'X-Gnutella-Content-URN', 'X-Content-URN', 'X-Thex-URI'],
  ...['X-Alt', 'X-Falt', 'X-Available-Ranges', 'X-Push-Proxy', 'X-Push-Proxies'],
];
const SERVENT_MAKES = /gnutella|limewire|frostwire|wireshare|shareaza|bearshare|gnucleus|phex|osqh/i;

/** Only a servent serves files by their hash. */
export const asksByHash = (path: string): boolean => /^\/uri-res\/N2R\?/i.test(path);

/** Servents have such paths, but so may a web site. */
export const looksLikeServent = (path: string): boolean => asksByHash(path) || /^\/get\/\d+\//i.test(path);

export function isFromServent(headers: HeaderBlock): boolean {
  return (
    SERVENT_MAKES.test(headers.get('Server') ?? '') || SERVENT_HEADERS.some((name) => headers.get(name) !== undefined)
  );
}
