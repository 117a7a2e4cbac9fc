import { type Endpoint, formatEndpoint, scopeOf } from '../wire/address.js';
import { parseEntries, parseTrailer, pushProxiesOf, responderOf, serventGuidAt } from '../wire/hit.js';
import { formatMagnet } from '../wire/magnet.js';

/** `tcp`: along the query's path. `oob`: from the responder, by UDP. `osqh`: from an ultrapeer on the way, by UDP. */
export type Delivery = 'tcp' | 'oob' | 'osqh';

/** One line of `osqh search --json`. */
export interface SearchResult {
  name: string;
  size: number;
  /** `IP:PORT` */
  source: string;
  firewalled: boolean;
  /** Both are null when the responder gave no hash. */
  sha1: string | null;
  magnet: string | null;
  via: Delivery;
}

/** `ultrapeer` can route a Push back along a TCP hit's path, so it serves as a proxy for a firewalled responder. */
export function resultsOf(hit: Buffer, via: Delivery, ultrapeer: Endpoint): SearchResult[] {
  const trailer = parseTrailer(hit);
  const responder = responderOf(hit, trailer);
  // A private address that comes from the Internet is on somebody else's network, and must not lead into ours.
  const isForeign = ({ ip }: Endpoint): boolean =>
    via === 'tcp' && scopeOf(ip) === 'private' && scopeOf(ultrapeer.ip) === 'public';
  const firewalled = (trailer?.firewalled ?? false) || isForeign(responder);
  const named = pushProxiesOf(trailer).filter((proxy) => !isForeign(proxy));
  const proxies = [...named, ...(via === 'tcp' ? [ultrapeer] : [])];
  const push =
    firewalled && proxies.length > 0 ? { guid: hit.toString('hex', serventGuidAt(hit)), proxies } : undefined;
  const sources = push || responder.port === 0 || scopeOf(responder.ip) === 'unusable' ? [] : [responder];
  return parseEntries(hit).map(({ name, size, sha1 }) => ({
    name,
    size,
    source: formatEndpoint(responder),
    firewalled,
    sha1: sha1 ?? null,
    magnet: sha1 ? formatMagnet({ sha1, name, size, sources, push }) : null,
    via,
  }));
}
