import { type Endpoint, scopeOf } from '../wire/address.js';
import { responderOf, type Trailer } from '../wire/hit.js';

/**
 * Whether the querier can reach the responder only with a Push, as for a private address too. Such a hit stays on TCP:
 * a Push retraces the hit's path, and no relay can see whether an earlier hit has laid that path all the way.
 */
export function needsPush(hit: Buffer, trailer: Trailer, querier: Endpoint): boolean {
  return trailer.firewalled || (scopeOf(responderOf(hit, trailer).ip) !== 'public' && scopeOf(querier.ip) === 'public');
}
