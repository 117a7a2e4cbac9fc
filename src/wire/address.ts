import { isIP, isIPv4 } from 'node:net';
import { requirePackage } from '../base/require-package.js';

const ipaddr = requirePackage('ipaddr.js') as typeof import('ipaddr.js');

/** `ip` is in the form that `canonicalIp` gives, so equal addresses are equal strings. */
export interface Endpoint {
  readonly ip: string;
  readonly port: number;
}

/** What a user names: `host` may be a DNS name. */
export interface HostPort {
  readonly host: string;
  readonly port: number;
}

export const DEFAULT_PORT = 6346;

export type Family = 4 | 6;

/** `unusable`: nothing can be sent there. `private`: loopback, LAN and the like. */
export type AddressScope = 'public' | 'private' | 'unusable';

/** IPv6-Ready puts this in a 4-byte address field when the real address is in GGEP `6`. */
export const NO_IPV4 = '127.0.0.0';

/** Of one list from the network. A few deflated bytes can name thousands, and real lists hold a few dozen. */
export const MAX_LISTED_ENDPOINTS = 64;

export function familyOf(ip: string): Family {
  return ip.includes(':') ? 6 : 4;
}

/** Undefined unless `text` is an IP address. IPv4-mapped addresses become plain IPv4, and a zone is dropped. */
export function canonicalIp(text: string): string | undefined {
  if (isIPv4(text)) return text;
  const bare = text.split('%')[0]!;
  return isIP(bare) && ipaddr.isValid(bare) ? ipaddr.process(bare).toString() : undefined;
}

export function readIpv4(bytes: Buffer, at: number): string {
  return `${bytes[at]}.${bytes[at + 1]}.${bytes[at + 2]}.${bytes[at + 3]}`;
}

/** From 4 or 16 bytes in network order. */
export function ipFromBytes(bytes: Buffer): string {
  if (bytes.length === 4) return readIpv4(bytes, 0);
  const address = new ipaddr.IPv6([...bytes]);
  return address.isIPv4MappedAddress() ? readIpv4(bytes, 12) : address.toString();
}

export function ipToBytes(ip: string): Buffer {
  return Buffer.from(familyOf(ip) === 4 ? ip.split('.').map(Number) : ipaddr.parse(ip).toByteArray());
}

/** The bytes for a message's 4-byte address field. */
export function ipv4Field(ip: string): Buffer {
  return ipToBytes(familyOf(ip) === 4 ? ip : NO_IPV4);
}

const PRIVATE_IPV6_RANGES = new Set(['loopback', 'linkLocal', 'uniqueLocal', 'deprecatedSiteLocal']);

/** The documentation ranges count as public, so that a lab behaves like the Internet. */
export function scopeOf(ip: string): AddressScope {
  if (familyOf(ip) === 6) {
    const range = ipaddr.parse(ip).range();
    if (range === 'unspecified' || range === 'multicast') return 'unusable';
    return PRIVATE_IPV6_RANGES.has(range) ? 'private' : 'public';
  }
  // This runs for every diverted hit, and ipaddr.js takes microseconds to parse IPv4.
  const first = parseInt(ip, 10);
  const second = parseInt(ip.slice(ip.indexOf('.') + 1), 10);
  if (first === 0 || first >= 224 || ip === NO_IPV4) return 'unusable';
  const isPrivate =
    first === 10 ||
    first === 127 ||
    (first === 100 && second >= 64 && second < 128) ||
    (first === 169 && second === 254) ||
    (first === 172 && second >= 16 && second < 32) ||
    (first === 192 && second === 168);
  return isPrivate ? 'private' : 'public';
}

/** What per-address limits count by: one IPv6 subscriber holds a whole /64. */
export function subscriberOf(ip: string): string {
  return familyOf(ip) === 4 ? ip : ipToBytes(ip).toString('hex', 0, 8);
}

export function formatHostPort({ host, port }: HostPort): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function formatEndpoint({ ip, port }: Endpoint): string {
  return formatHostPort({ host: ip, port });
}

/** `192.000.002.010` as `192.0.2.10`. People pad in decimal, but the system's resolver would read the zeros as octal. */
export function withoutPadding(host: string): string {
  return /^(\d{1,3}\.){3}\d{1,3}$/.test(host) ? host.split('.').map(Number).join('.') : host;
}

/** Reads `name:port`, `1.2.3.4:port` or `[::1]:port`. With a `defaultPort`, the port may be left out. */
export function parseHostPort(text: string, defaultPort?: number): HostPort | undefined {
  const parsed = splitHostPort(text, defaultPort);
  return parsed && { host: withoutPadding(parsed.host), port: parsed.port };
}

function splitHostPort(text: string, defaultPort?: number): HostPort | undefined {
  const trimmed = text.trim();
  const match = /^(?:\[([^\]]+)\]|([\w.-]+))(?::(\d{1,5}))?$/.exec(isIP(trimmed) === 6 ? `[${trimmed}]` : trimmed);
  if (!match) return undefined;
  const [, bracketed, name, digits] = match;
  const host = name ?? canonicalIp(bracketed!);
  const port = digits === undefined ? defaultPort : Number(digits);
  return host && port && port <= 0xffff ? { host, port } : undefined;
}

/** Like `parseHostPort`, for text from the network, where a name must never cause a DNS look-up. */
export function parseEndpoint(text: string, defaultPort?: number): Endpoint | undefined {
  const parsed = splitHostPort(text, defaultPort);
  const ip = parsed && canonicalIp(parsed.host);
  return parsed && ip ? { ip, port: parsed.port } : undefined;
}

/** Address, then little-endian port: the 6- or 18-byte items of GGEP `IP`, `IPP` and `PUSH`. */
export function packEndpoint({ ip, port }: Endpoint): Buffer {
  return Buffer.concat([ipToBytes(ip), Buffer.of(port & 0xff, port >> 8)]);
}

export function unpackEndpoints(bytes: Buffer | undefined, family: Family): Endpoint[] {
  const addressLength = family === 4 ? 4 : 16;
  const endpoints: Endpoint[] = [];
  const end = Math.min(bytes?.length ?? 0, MAX_LISTED_ENDPOINTS * (addressLength + 2));
  for (let at = 0; bytes && at + addressLength + 2 <= end; at += addressLength + 2) {
    endpoints.push({
      ip: ipFromBytes(bytes.subarray(at, at + addressLength)),
      port: bytes.readUInt16LE(at + addressLength),
    });
  }
  return endpoints;
}
