import { ipv6Field } from './address-field.js';
import { type Endpoint, familyOf, ipv4Field, packEndpoint } from './address.js';
import { joinExtensions } from './extensions.js';
import { encodeGgep, type GgepFields } from './ggep.js';
import { ENTRIES_AT, type HitEntry, HitFlag, parseTrailer, serventGuidAt, type Trailer, walkEntries } from './hit.js';
import { encodeMessage, type Header, HEADER_LENGTH, MessageType, uint16, uint32, withPayload } from './message.js';
import { fromBase32, sha1Urn } from './urn.js';

const NUL = Buffer.of(0);
const LARGEST_PLAIN_SIZE = 0x7fff_ffff;
const SPEED_KBIT = 1000;

/** The root is in base 32. It goes in GGEP `TT`, the one form that both LimeWire and gtk-gnutella send and read. */
type NewEntry = HitEntry & { tigerRoot?: string };

export interface NewHit {
  responder: Endpoint;
  guid: Buffer;
  entries: readonly NewEntry[];
  vendor?: string;
  firewalled?: boolean;
  busy?: boolean;
  ggep?: GgepFields;
  xml?: Buffer;
}

function encodeEntry({ index, size, name, sha1, tigerRoot }: NewEntry): Buffer[] {
  const large = size > LARGEST_PLAIN_SIZE;
  const largeSize = Buffer.alloc(large ? Math.ceil(size.toString(16).length / 2) : 0);
  if (large) largeSize.writeUIntLE(size, 0, largeSize.length);
  const extensions = joinExtensions(
    Buffer.from(sha1 ? sha1Urn(sha1) : ''),
    encodeGgep({ LF: large && largeSize, TT: tigerRoot !== undefined && fromBase32(tigerRoot) }, { avoidNul: true }),
  );
  return [uint32(index), uint32(large ? 0xffff_ffff : size), Buffer.from(name), NUL, extensions, NUL];
}

export function encodeHit(header: Header, hit: NewHit): Buffer {
  const { responder, entries, vendor = 'OSQH', xml = Buffer.alloc(0) } = hit;
  const block = encodeGgep({ 6: ipv6Field(responder.ip), ...hit.ggep });
  // The first byte says which flags have a meaning and the second gives their values, except for "firewalled".
  const meaningful = HitFlag.busy | HitFlag.ggep | (hit.firewalled ? HitFlag.firewalled : 0);
  const values = HitFlag.firewalled | (hit.busy ? HitFlag.busy : 0) | (block.length > 0 ? HitFlag.ggep : 0);
  return encodeMessage(
    MessageType.queryHit,
    header,
    Buffer.of(entries.length),
    uint16(responder.port),
    ipv4Field(responder.ip),
    uint32(SPEED_KBIT),
    ...entries.flatMap(encodeEntry),
    Buffer.from(vendor, 'latin1'),
    Buffer.of(4, meaningful, values),
    uint16(xml.length),
    // LimeWire takes the first private byte for its chat flag.
    NUL,
    block,
    xml,
    hit.guid,
  );
}

/** Hits of at most `most` entries each. They lose the trailer's XML, which numbers the entries of the whole hit. */
export function splitHit(hit: Buffer, most: number): Buffer[] {
  const entries: Buffer[] = [];
  const trailerAt = walkEntries(hit, (start, _, end) => entries.push(hit.subarray(start, end + 1)));
  const guidAt = serventGuidAt(hit);
  const { flagsAt = 0, privateEnd = guidAt } = parseTrailer(hit) ?? {};
  const trailer = Buffer.from(hit.subarray(trailerAt, privateEnd));
  if (privateEnd < guidAt) trailer.writeUInt16LE(0, flagsAt + 2 - trailerAt);
  const source = hit.subarray(HEADER_LENGTH + 1, ENTRIES_AT);
  return Array.from({ length: Math.ceil(entries.length / most) }, (_, part) => {
    const own = entries.slice(part * most, (part + 1) * most);
    return withPayload(hit, Buffer.of(own.length), source, ...own, trailer, hit.subarray(guidAt));
  });
}

/** A copy of the hit with fields set in the trailer's GGEP block. Nothing else changes but the block's flag. */
export function stampHit(hit: Buffer, { ggep, privateEnd, flagsAt }: Trailer, fields: GgepFields): Buffer {
  const block = ggep ? ggep.with(fields) : encodeGgep(fields);
  const before = hit.subarray(HEADER_LENGTH, ggep?.start ?? privateEnd);
  const stamped = withPayload(hit, before, block, hit.subarray(ggep?.end ?? privateEnd));
  if (block.length > 0) {
    stamped[flagsAt]! |= HitFlag.ggep;
    stamped[flagsAt + 1]! |= HitFlag.ggep;
  }
  return stamped;
}

/** The field that adds a push proxy to a hit. It goes last, so that the TLS bitmaps still fit the list. */
export function pushProxyField({ ggep }: Trailer, proxy: Endpoint): GgepFields {
  const id = familyOf(proxy.ip) === 4 ? 'PUSH' : 'PUSH6';
  const listed = ggep?.get(id) ?? Buffer.alloc(0);
  const packed = packEndpoint(proxy);
  if (listed.includes(packed) || listed.length % packed.length !== 0) return {};
  return { [id]: Buffer.concat([listed, packed]) };
}
