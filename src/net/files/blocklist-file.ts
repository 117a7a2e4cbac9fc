import { gunzipSync } from 'node:zlib';
import { errorMessage, UsageError } from '../../base/errors.js';
import { type Log, silentLog } from '../../base/log.js';
import { printable } from '../../base/printable.js';
import { decodeText, readUserFile } from '../../base/text-file.js';
import { addressNumber, type AddressRange, AddressRanges, prefixRange } from '../../routing/hosts/address-ranges.js';
import { canonicalIp, familyOf } from '../../wire/address.js';

const MAX_UNZIPPED_BYTES = 256 * 1024 * 1024;
const COMMENT = /(?:#|;|\/\/).*/s;
/** PeerGuardian puts a name and a colon first, and the name may hold anything. */
const NAMED_RANGE = /:\s*((?:\d{1,3}\.){3}\d{1,3}\s{0,9}-\s{0,9}(?:\d{1,3}\.){3}\d{1,3})\s*(?:#.*)?$/s;

/** Lists pad the bytes of an address with zeros, and still mean them in decimal. */
function parseIp(text: string): string | undefined {
  const bare = text.trim().replace(/^\[(.*)\]$/, '$1');
  return canonicalIp(/^(\d{1,3}\.){3}\d{1,3}$/.test(bare) ? bare.split('.').map(Number).join('.') : bare);
}

function parsePrefixLength(text: string, bits: number): number | undefined {
  if (/^\d{1,3}$/.test(text)) return Number(text) <= bits ? Number(text) : undefined;
  const mask = parseIp(text);
  if (!mask || bits !== 32 || familyOf(mask) !== 4) return undefined;
  return /^(1*)0*$/.exec(addressNumber(mask).toString(2).slice(-32))?.[1]?.length;
}

/** Reads `IP`, `IP/BITS`, `IP/NETMASK` or `FIRST-LAST`. */
export function parseAddressRange(text: string): AddressRange | undefined {
  const [start = '', separator, end = '', ...rest] = text.split(/([-/])/);
  const ip = parseIp(start);
  if (!ip || rest.length > 0) return undefined;
  if (separator === '-') {
    const lastIp = parseIp(end);
    const range =
      lastIp && familyOf(lastIp) === familyOf(ip)
        ? { first: addressNumber(ip), last: addressNumber(lastIp) }
        : undefined;
    return range && range.first <= range.last ? range : undefined;
  }
  const bits = familyOf(start) === 4 ? 32 : 128;
  const written = separator ? parsePrefixLength(end.trim(), bits) : bits;
  // `::ffff:1.2.3.0/120` is `1.2.3.0/24`.
  const prefixLength = (written ?? -1) - (familyOf(start) === familyOf(ip) ? 0 : 96);
  return prefixLength < 0 ? undefined : prefixRange(ip, prefixLength);
}

/** Throws a `UsageError` that names the first bad line. Skipping it would let in whom it was meant to keep out. */
export function parseBlocklist(bytes: Buffer, name: string): AddressRange[] {
  return decodeText(bytes)
    .text.split('\n')
    .flatMap((line, index) => {
      // Files that were joined together have a byte-order mark in the middle, which `trim` takes too.
      const entry = line.replace(COMMENT, '').trim();
      if (entry === '' || entry === '\x1a') return [];
      const range = parseAddressRange(entry) ?? parseAddressRange(NAMED_RANGE.exec(line.slice(-200))?.[1] ?? '');
      if (range) return [range];
      const shown = printable(line.trim().slice(0, 60));
      throw new UsageError(
        `${name}, line ${index + 1}: "${shown}" is not an address, ADDRESS/PREFIX, FIRST-LAST or NAME:FIRST-LAST`,
      );
    });
}

export function readBlocklists(paths: readonly string[], log: Log = silentLog): AddressRanges {
  return new AddressRanges(
    paths.flatMap((path) => {
      const ranges = parseBlocklist(unzipped(readUserFile(path, 'blocklist'), path), path);
      // A failed download leaves an empty file.
      if (ranges.length === 0) log.warn({ file: path }, 'a blocklist names no address');
      return ranges;
    }),
  );
}

/** PeerGuardian lists are published gzipped. */
function unzipped(bytes: Buffer, path: string): Buffer {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_UNZIPPED_BYTES });
  } catch (error) {
    throw new UsageError(`cannot unzip the blocklist ${path}: ${errorMessage(error)}`);
  }
}
