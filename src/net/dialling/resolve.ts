import { lookup } from 'node:dns/promises';
import { errorCode, errorReason } from '../../base/errors.js';
import { canonicalIp, type Endpoint, type Family, familyOf, type HostPort } from '../../wire/address.js';

export const MAX_ADDRESSES_PER_NAME = 16;

/** Gives a name's IP addresses, or rejects with an error that has the resolver's code. */
export type LookUp = (name: string) => Promise<string[]>;

export interface ResolveOptions {
  /** The family to try first. Without one, the system's order decides. */
  prefer?: Family | undefined;
  lookUp?: LookUp | undefined;
}

const LOOKUP_FAILURES: Record<string, string> = { ENOTFOUND: 'no such name', EAI_AGAIN: 'no name server answers' };

export const systemLookUp: LookUp = async (name) => (await lookup(name, { all: true })).map(({ address }) => address);

let usualLookUp = systemLookUp;

/** It holds for the whole process, so only a command may call it, never the library. */
export function lookUpNamesWith(lookUp: LookUp): void {
  usualLookUp = lookUp;
}

/** All of a host's addresses, at least one. The families take turns, so that a dead family delays a call only once. */
export async function resolveAll({ host, port }: HostPort, options: ResolveOptions = {}): Promise<Endpoint[]> {
  const literal = canonicalIp(host);
  if (literal) return [{ ip: literal, port }];
  const found = await (options.lookUp ?? usualLookUp)(host).catch((error: unknown) => {
    const code = errorCode(error);
    const reason = code && LOOKUP_FAILURES[code] ? `${LOOKUP_FAILURES[code]} (${code})` : errorReason(error);
    throw Object.assign(new Error(`cannot find the address of ${host}: ${reason}`), { code });
  });
  const ips = [...new Set(found.flatMap((ip) => canonicalIp(ip) ?? []))];
  const preferred = options.prefer ?? familyOf(ips[0]!);
  const first = ips.filter((ip) => familyOf(ip) === preferred);
  const second = ips.filter((ip) => familyOf(ip) !== preferred);
  return ips
    .flatMap((_, turn) => [first[turn] ?? [], second[turn] ?? []].flat())
    .slice(0, MAX_ADDRESSES_PER_NAME)
    .map((ip) => ({ ip, port }));
}

/** For a caller that must settle on one address before it sends anything. */
export async function resolveHost(host: HostPort, preferred: readonly Family[]): Promise<Endpoint> {
  return (await resolveAll(host, { prefer: preferred[0] }))[0]!;
}
