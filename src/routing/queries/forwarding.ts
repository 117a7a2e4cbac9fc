import { hopsOf, ttlOf } from '../../wire/message.js';
import type { Peer } from '../peer.js';
import type { QueryHashes } from '../qrp/query-hashes.js';
import type { Stats } from '../stats.js';

/** Sends a query, with its TTL and hops already set, unless the peer has asked not to get it. */
export function offerQuery(peer: Peer, query: Buffer, stats: Stats): boolean {
  if (hopsOf(query) < peer.hopsFlow) return peer.send(query);
  stats.drops.hopsFlow++;
  return false;
}

/** On its last hop a query can reach only the ultrapeer's leaves, which its table sums up. */
export function isWorthSending(ultrapeer: Peer, query: Buffer, hashes: QueryHashes): boolean {
  if (hashes.whatsNew) return ultrapeer.takesWhatsNew;
  return ttlOf(query) > 1 || !ultrapeer.qrp || hashes.matches(ultrapeer.qrp);
}
