import { isIPv4, isIPv6 } from 'node:net';
import { hostname } from 'node:os';

/**
 * Whether a `Host` header is one that no stranger controls. A web site can point its own name at 127.0.0.1 ("DNS
 * rebinding") and so read the page through the operator's browser, but that browser still sends the site's name.
 */
export function isOwnHost(header: string | undefined, names: readonly string[] = [hostname()]): boolean {
  const [, bracketed, name] = /^(?:\[([^\]]*)\]|([^:]*?)\.?)(?::\d*)?$/.exec(header?.toLowerCase() ?? '') ?? [];
  if (bracketed !== undefined) return isIPv6(bracketed);
  return !!name && (isIPv4(name) || name === 'localhost' || names.some((own) => own.toLowerCase() === name));
}
