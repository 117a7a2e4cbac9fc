import { splitHit } from '../../wire/hit-writer.js';
import { entryCount } from '../../wire/hit.js';
import { HEADER_LENGTH } from '../../wire/message.js';
import { hitLimitsOf, SAFE_HIT } from '../../wire/client-limits.js';
import type { Peer } from '../peer.js';

/** Sends a hit in a form that the neighbour's make of client takes. Returns why that failed, if it did. */
export function sendHit(peer: Peer, hit: Buffer): 'oversized' | 'sendQueueFull' | 'linkClosed' | undefined {
  const [payload, entries] = [hit.length - HEADER_LENGTH, entryCount(hit)];
  const limits =
    payload <= SAFE_HIT.payload && entries <= SAFE_HIT.entries ? SAFE_HIT : hitLimitsOf(peer.info.userAgent);
  if (payload > limits.payload) return 'oversized';
  const sent =
    entries <= limits.entries ? peer.send(hit) : splitHit(hit, limits.entries).every((part) => peer.send(part));
  if (sent) return undefined;
  return peer.open ? 'sendQueueFull' : 'linkClosed';
}
