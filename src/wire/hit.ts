import { readAddressField } from './address-field.js';
import { type Endpoint, NO_IPV4, readIpv4, unpackEndpoints } from './address.js';
import { readExtensions } from './extensions.js';
import { GGEP_MAGIC, GgepBlock } from './ggep.js';
import { Malformed } from './malformed.js';
import { HEADER_LENGTH, MUID_LENGTH } from './message.js';
import { readText } from './query.js';

const PORT_AT = HEADER_LENGTH + 1;
const ADDRESS_AT = HEADER_LENGTH + 3;
export const ENTRIES_AT = HEADER_LENGTH + 11;
export const ENTRY_NAME_AT = 8;
const VENDOR_LENGTH = 4;

/** A count, an address, a speed and a servent GUID. */
export const MIN_HIT_LENGTH = ENTRIES_AT + MUID_LENGTH;

/** A flag holds when it is set in both flag bytes of the trailer. */
export const HitFlag = { firewalled: 0x01, busy: 0x04, ggep: 0x20 } as const;

/** Offsets are into the message. */
export interface Trailer {
  vendor: string;
  /** The first of the two flag bytes. */
  flagsAt: number;
  firewalled: boolean;
  busy: boolean;
  ggep: GgepBlock | undefined;
  /** Where the private bytes end: at the XML, or else at the servent GUID. */
  privateEnd: number;
  /** The private bytes hold a GGEP magic byte that starts no readable block. */
  strayMagic: boolean;
}

export interface HitEntry {
  index: number;
  size: number;
  name: string;
  /** In base 32. */
  sha1: string | undefined;
}

export const entryCount = (hit: Buffer): number => hit[HEADER_LENGTH] ?? 0;
export const serventGuidAt = (hit: Buffer): number => hit.length - MUID_LENGTH;

/** Calls `visit` with where each entry, its extensions and their NUL are. Returns where the entries end. */
export function walkEntries(hit: Buffer, visit?: (start: number, extensionsAt: number, end: number) => void): number {
  const limit = serventGuidAt(hit);
  if (limit < ENTRIES_AT) throw new Malformed('a hit that is too short');
  let at = ENTRIES_AT;
  for (let left = entryCount(hit); left > 0; left--) {
    const extensionsAt = hit.indexOf(0, at + ENTRY_NAME_AT) + 1;
    const end = extensionsAt === 0 ? -1 : hit.indexOf(0, extensionsAt);
    if (end < 0 || end >= limit) throw new Malformed('a hit with fewer entries than it counts');
    visit?.(at, extensionsAt, end);
    at = end + 1;
  }
  return at;
}

/** The bytes that make a hit the same hit, whatever the relays did to its trailer. */
export function identityOf(hit: Buffer): Buffer {
  return Buffer.concat([hit.subarray(HEADER_LENGTH, walkEntries(hit)), hit.subarray(serventGuidAt(hit))]);
}

export function parseEntries(hit: Buffer): HitEntry[] {
  const entries: HitEntry[] = [];
  walkEntries(hit, (start, extensionsAt, end) => {
    const { ggep, sha1s } = readExtensions(hit, extensionsAt, end);
    const largeSize = ggep?.getPlain('LF');
    entries.push({
      index: hit.readUInt32LE(start),
      size:
        largeSize?.length && largeSize.length <= 6
          ? largeSize.readUIntLE(0, largeSize.length)
          : hit.readUInt32LE(start + 4),
      name: readText(hit, start + ENTRY_NAME_AT, extensionsAt - 1),
      sha1: sha1s[0],
    });
  });
  return entries;
}

/** Undefined when the hit has no trailer with both flag bytes. Throws `Malformed` when its entries are broken. */
export function parseTrailer(hit: Buffer): Trailer | undefined {
  const start = walkEntries(hit);
  const flagsAt = start + VENDOR_LENGTH + 1;
  const openSize = hit[flagsAt - 1]!;
  const privateStart = flagsAt + openSize;
  const end = serventGuidAt(hit);
  if (openSize < 2 || privateStart > end) return undefined;
  // Deflated XML often holds the magic byte, so the search for the block must stop short of it.
  const privateEnd = end - (openSize >= 4 ? hit.readUInt16LE(flagsAt + 2) : 0);
  if (privateEnd < privateStart) return undefined;

  const flags = hit[flagsAt]! & hit[flagsAt + 1]!;
  // Like the clients, try the first magic byte only: a block after a false one is out of their sight too.
  const magicAt = hit.indexOf(GGEP_MAGIC, privateStart);
  const hasMagic = magicAt >= 0 && magicAt < privateEnd;
  const ggep = hasMagic ? GgepBlock.at(hit, magicAt, privateEnd) : undefined;
  return {
    vendor: hit.toString('latin1', start, start + VENDOR_LENGTH),
    flagsAt,
    firewalled: (flags & HitFlag.firewalled) !== 0,
    busy: (flags & HitFlag.busy) !== 0,
    ggep,
    privateEnd,
    strayMagic: hasMagic && !ggep,
  };
}

/** Where the responder takes downloads. */
export function responderOf(hit: Buffer, trailer: Trailer | undefined): Endpoint {
  return { ip: readAddressField(hit, ADDRESS_AT, trailer?.ggep), port: hit.readUInt16LE(PORT_AT) };
}

/** The same, without reading the trailer unless the address is in there. */
export function responderIpOf(hit: Buffer): string {
  const ipv4 = readIpv4(hit, ADDRESS_AT);
  return ipv4 === NO_IPV4 ? responderOf(hit, parseTrailer(hit)).ip : ipv4;
}

export function pushProxiesOf(trailer: Trailer | undefined): Endpoint[] {
  return [...unpackEndpoints(trailer?.ggep?.get('PUSH'), 4), ...unpackEndpoints(trailer?.ggep?.get('PUSH6'), 6)];
}

/** Any change to a signed hit would make it invalid. */
export function isSigned({ ggep }: Trailer): boolean {
  return ggep !== undefined && (ggep.has('SB') || ggep.has('SIG'));
}
