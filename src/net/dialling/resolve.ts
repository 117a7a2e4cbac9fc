import { lookup } from 'node:dns/promises';
import { errorCode, errorMessage } from '../../base/errors.js';
import { canonicalIp, type Endpoint, type Family, familyOf, type HostPort } from '../../wire/address.js';

export async function resolveHost({ host, port }: HostPort, preferred: readonly Family[]): Promise<Endpoint> {
  const literal = canonicalIp(host);
  if (literal) return { ip: literal, port };
  const found = await lookup(host, { all: true }).catch((error: unknown) => {
    throw new Error(`cannot find the address of ${host} (${errorCode(error) ?? errorMessage(error)})`);
  });
  const ips = found.flatMap(({ address }) => canonicalIp(address) ?? []);
  return { ip: ips.find((ip) => preferred.includes(familyOf(ip))) ?? ips[0]!, port };
}
