import { addressNumber, type AddressRange, onNumberLine, prefixRange } from '../../routing/hosts/address-ranges.js';
import { canonicalIp, familyOf } from '../../wire/address.js';

const DOTTED = /^(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})(?:%\w+)?$/;
/** Spares the names in a long list the full check. */
const MAY_BE_IPV6 = /^[\da-f]{0,4}:[\da-f:.]{1,44}(%.*)?$/i;
/** LimeWire's form: `10.1.*.*`, or just `10.1.*`. */
const WILDCARD = /^((?:\d{1,3}\.){1,3})\*((?:\.\*){0,2})$/;

interface Address {
  number: bigint;
  /** As written: `::ffff:1.2.3.4` has 128. */
  bits: 32 | 128;
  isIpv4: boolean;
}

/** Lists pad the bytes of an address with zeros, and still mean them in decimal. */
function parseAddress(text: string): Address | undefined {
  const trimmed = text.trim();
  const bare = trimmed.startsWith('[') && trimmed.endsWith(']') ? trimmed.slice(1, -1) : trimmed;
  const bytes = DOTTED.exec(bare)?.slice(1).map(Number);
  if (bytes) {
    if (bytes.some((byte) => byte > 255)) return undefined;
    return { number: onNumberLine(bytes.reduce((number, byte) => number * 256 + byte)), bits: 32, isIpv4: true };
  }
  const ip = MAY_BE_IPV6.test(bare) ? canonicalIp(bare) : undefined;
  return ip ? { number: addressNumber(ip), bits: 128, isIpv4: familyOf(ip) === 4 } : undefined;
}

function parsePrefixLength(text: string, bits: number): number | undefined {
  if (/^\d{1,3}$/.test(text)) return Number(text) <= bits ? Number(text) : undefined;
  const mask = parseAddress(text);
  if (bits !== 32 || mask?.bits !== 32) return undefined;
  return /^(1*)0*$/.exec(mask.number.toString(2).slice(-32))?.[1]?.length;
}

function parseWildcard(text: string): AddressRange | undefined {
  const [, fixed, moreStars = ''] = WILDCARD.exec(text.trim()) ?? [];
  const bytes = fixed?.split('.').slice(0, -1).map(Number);
  if (!bytes || bytes.some((byte) => byte > 255) || bytes.length + moreStars.length / 2 > 3) return undefined;
  return prefixRange([...bytes, 0, 0, 0].slice(0, 4).join('.'), 8 * bytes.length);
}

/** The two ends as they were written, so `first` may be the higher. */
export function parseEnds(firstText: string, lastText: string): AddressRange | undefined {
  const first = parseAddress(firstText);
  const last = first && parseAddress(lastText);
  return first && last && first.isIpv4 === last.isIpv4 ? { first: first.number, last: last.number } : undefined;
}

/** Reads `IP`, `IP/BITS`, `IP/NETMASK`, `1.2.*.*` or `FIRST-LAST`. The last of these may come out backwards. */
export function parseWrittenRange(text: string): AddressRange | undefined {
  // Word processors and web pages turn a hyphen into a dash.
  const at = text.search(/[-/–—]/);
  if (at >= 0 && text[at] !== '/') return parseEnds(text.slice(0, at), text.slice(at + 1));
  const address = parseAddress(at < 0 ? text : text.slice(0, at));
  if (!address) return parseWildcard(text);
  const prefixLength = at < 0 ? address.bits : parsePrefixLength(text.slice(at + 1).trim(), address.bits);
  // `::ffff:1.2.3.0/120` is `1.2.3.0/24`, and a shorter prefix than 96 makes no sense of it.
  if (prefixLength === undefined || (address.isIpv4 && address.bits - prefixLength > 32)) return undefined;
  const hostBits = (1n << BigInt(address.bits - prefixLength)) - 1n;
  return { first: address.number & ~hostBits, last: address.number | hostBits };
}

export const isBackwards = ({ first, last }: AddressRange): boolean => first > last;

/** Like `parseWrittenRange`, but takes no backwards range. */
export function parseAddressRange(text: string): AddressRange | undefined {
  const range = parseWrittenRange(text);
  return range && !isBackwards(range) ? range : undefined;
}

/** Completes "... is" for a text that `parseAddressRange` does not take. */
export function whyNoRange(text: string): string {
  if (parseWrittenRange(text)) return 'a backwards range: its first address is above its last';
  if (/\*\.\d/.test(text)) return 'not one range: a * can stand only for the last bytes of an address';
  return 'not an address, ADDRESS/PREFIX, ADDRESS/NETMASK, 192.0.2.* or FIRST-LAST';
}
