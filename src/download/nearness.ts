import { scopeOf, type Endpoint } from '../wire/address.js';

/** From the Internet, by the local network and the link, to this machine. */
function nearnessOf(ip: string): number {
  if (/^(127\.|::1$)/.test(ip)) return 3;
  if (/^(169\.254\.|fe[89ab].:)/.test(ip)) return 2;
  return scopeOf(ip) === 'private' ? 1 : 0;
}

/** No host can point us at an address that is nearer than its own: one on the Internet at the local network, say. */
export function mayName(tellerIp: string, { ip }: Endpoint): boolean {
  return scopeOf(ip) !== 'unusable' && nearnessOf(ip) <= nearnessOf(tellerIp);
}
