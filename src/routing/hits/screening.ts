import { scopeOf } from '../../wire/address.js';
import { parseTrailer, responderIpOf } from '../../wire/hit.js';
import { unlessMalformed } from '../../wire/malformed.js';
import type { AddressPolicy } from '../hosts/address-policy.js';
import { isSpam } from './spam.js';

/** Why nobody should get this hit, if that is so. */
export function objectionTo(hit: Buffer, policy: AddressPolicy): 'malformed' | 'spam' | 'blockedResponder' | undefined {
  const verdict = unlessMalformed(() => (isSpam(hit) ? 'spam' : isBlocked(hit, policy) ? 'blockedResponder' : 'fine'));
  return verdict === 'fine' ? undefined : (verdict ?? 'malformed');
}

function isBlocked(hit: Buffer, policy: AddressPolicy): boolean {
  const ip = responderIpOf(hit);
  if (!policy.blocks(ip)) return false;
  // Published lists include the private ranges, but behind a firewall such an address identifies nobody.
  return scopeOf(ip) === 'public' || !parseTrailer(hit)?.firewalled;
}
