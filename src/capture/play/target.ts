import ipaddr from 'ipaddr.js';
import { errorMessage, UsageError, UserError } from '../../base/errors.js';
import { resolveHost } from '../../net/dialling/resolve.js';
import { type Endpoint, type HostPort } from '../../wire/address.js';

const LOOPBACK = ['127.0.0.0/8', '::1/128'];
const PRIVATE = ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7'];
const DOCUMENTATION = ['192.0.2.0/24', '198.51.100.0/24', '203.0.113.0/24', '2001:db8::/32', '3fff::/20'];
/** Link-local and carrier-grade NAT addresses are left out: strangers live there too. */
const LAB_RANGES = [...LOOPBACK, ...PRIVATE, ...DOCUMENTATION].map((range) => ipaddr.parseCIDR(range));

/** Loopback, private or in a documentation range: the only addresses that the player sends to. */
export function isLabAddress(ip: string): boolean {
  const address = ipaddr.process(ip);
  return LAB_RANGES.some((range) => range[0].kind() === address.kind() && address.match(range));
}

/** A name is looked up once, so the address that is judged is the one that is called. */
export async function resolveTarget(target: HostPort): Promise<Endpoint> {
  const resolved = await resolveHost(target, [4]).catch((error: unknown) => {
    throw new UserError(errorMessage(error));
  });
  if (isLabAddress(resolved.ip)) return resolved;
  throw new UsageError(
    `--against: ${resolved.ip} is not loopback, private or in a documentation range; play only against a node of your own`,
  );
}
