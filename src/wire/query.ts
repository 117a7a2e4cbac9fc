import { isUtf8 } from 'node:buffer';
import { readAddressField } from './address-field.js';
import { type Endpoint, ipv4Field } from './address.js';
import { type Extensions, joinExtensions, readExtensions, SEPARATOR } from './extensions.js';
import { encodeGgep, GGEP_MAGIC, GgepBlock, type GgepFields } from './ggep.js';
import { Malformed, TooLarge } from './malformed.js';
import { encodeMessage, type Header, HEADER_LENGTH, MessageType, muidOf, withPayload } from './message.js';
import { sha1Urn } from './urn.js';

export const QueryFlag = {
  /** Without it, the field is an ancient minimum speed and holds no flags. */
  marked: 0x8000,
  firewalled: 0x4000,
  leafGuided: 0x1000,
  oob: 0x0400,
  /** The querier takes gtk-gnutella's semi-reliable UDP, and so acknowledges what it gets. */
  semiReliableUdp: 0x0100,
} as const;

const TEXT_AT = HEADER_LENGTH + 2;
export const OOB_PORT_AT = 13;
const WHATS_NEW_TEXT = 'whatisnewxoxo';
const NUL = Buffer.of(0);

export interface Query extends Extensions {
  /** Zero when the field is not marked as flags. */
  flags: number;
  text: string;
}

/** Text is UTF-8 on today's network, and Latin-1 from old servents. */
export function readText(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString('utf8', start, end);
  return text.includes('\uFFFD') && !isUtf8(bytes.subarray(start, end)) ? bytes.toString('latin1', start, end) : text;
}

export function parseQuery(message: Buffer): Query {
  let textEnd = TEXT_AT;
  while (textEnd < message.length && message[textEnd] !== 0) textEnd++;
  if (textEnd >= message.length) throw new Malformed('a query whose text has no end');
  const { ggep, sha1s, otherUrns, hasXml, xml } = readExtensions(message, textEnd + 1, message.length);
  return {
    flags: queryFlagsOf(message),
    text: readText(message, TEXT_AT, textEnd),
    ggep,
    sha1s,
    otherUrns,
    hasXml,
    xml,
  };
}

/** Zero when the field is missing, or is not marked as flags. */
export function queryFlagsOf(message: Buffer): number {
  const field = message.length >= TEXT_AT ? message.readUInt16BE(HEADER_LENGTH) : 0;
  return field & QueryFlag.marked ? field : 0;
}

/** "What's New?" asks each host for its newest files. Old servents mark it by its text alone. */
export function asksWhatsNew({ text, ggep }: Query): boolean {
  return ggep?.has('WH') || (text.length === WHATS_NEW_TEXT.length && text.toLowerCase() === WHATS_NEW_TEXT);
}

/** The query without its XML, and without the separator that went with that. */
export function withoutXml(message: Buffer, { xml }: Query): Buffer {
  if (!xml) return message;
  let start = message.indexOf(xml, message.indexOf(0, TEXT_AT), 'latin1');
  let end = start + xml.length;
  if (message[end] === SEPARATOR) end++;
  else if (message[start - 1] === SEPARATOR) start--;
  return withPayload(message, message.subarray(HEADER_LENGTH, start), message.subarray(end));
}

export function setQueryFlags(message: Buffer, flags: number): void {
  message.writeUInt16BE(flags | QueryFlag.marked, HEADER_LENGTH);
}

/** Where an OOB query asks for its hits. */
export function oobEndpoint(message: Buffer, { ggep }: Query): Endpoint {
  return { ip: readAddressField(message, 0, ggep), port: message.readUInt16LE(OOB_PORT_AT) };
}

/** Writes an address into a MUID, and returns it. An IPv6 address must also go in the query's GGEP `6`. */
export function markOobMuid(muid: Buffer, { ip, port }: Endpoint): Buffer {
  ipv4Field(ip).copy(muid);
  muid.writeUInt16LE(port, OOB_PORT_AT);
  return muid;
}

/** A copy of a message's MUID, with zeros where an OOB address goes. */
export function muidWithoutAddress(message: Buffer): Buffer {
  return markOobMuid(Buffer.from(muidOf(message)), { ip: '0.0.0.0', port: 0 });
}

export interface NewQuery {
  text: string;
  flags?: number;
  sha1s?: readonly string[];
  ggep?: GgepFields;
}

export function encodeQuery(header: Header, { text, flags = 0, sha1s = [], ggep = {} }: NewQuery): Buffer {
  const urns = sha1s.map((sha1) => Buffer.from(sha1Urn(sha1)));
  const extensions = joinExtensions(...urns, encodeGgep(ggep, { avoidNul: true }));
  const message = encodeMessage(MessageType.query, header, Buffer.alloc(2), Buffer.from(text), NUL, extensions);
  setQueryFlags(message, flags);
  return message;
}

/** A copy of the query with GGEP fields set or removed. Throws `TooLarge` if its block has no room for them. */
export function withQueryGgep(message: Buffer, { ggep }: Query, changes: GgepFields): Buffer {
  if (ggep) {
    const block = ggep.with(changes, { avoidNul: true });
    if (block.length > 0 && !GgepBlock.at(block, 0)) throw new TooLarge('a query with too many GGEP fields');
    return withPayload(
      message,
      message.subarray(HEADER_LENGTH, ggep.start),
      block,
      restWithout(message, ggep.end, changes),
    );
  }
  const start = message.indexOf(0, TEXT_AT) + 1;
  // LimeWire ends the extensions with a NUL and reads no further, so the block goes before it.
  const end = message.includes(0, start) ? message.indexOf(0, start) : message.length;
  const [present, block] = [message.subarray(start, end), encodeGgep(changes, { avoidNul: true })];
  // A magic byte here may start a broken block, and nobody reads past one.
  const extensions = present.includes(GGEP_MAGIC) ? joinExtensions(block, present) : joinExtensions(present, block);
  return withPayload(message, message.subarray(HEADER_LENGTH, start), extensions, message.subarray(end));
}

/** The query from `start` on. It may hold further GGEP blocks, and their copies of the changed fields must go too. */
function restWithout(message: Buffer, start: number, changes: GgepFields): Buffer {
  const removals = Object.fromEntries(Object.keys(changes).map((id) => [id, false]));
  const parts: Buffer[] = [];
  let at = start;
  readExtensions(message, start, message.length, (block) => {
    if (!block.ids.some((id) => Object.hasOwn(changes, id))) return;
    parts.push(message.subarray(at, block.start), block.with(removals));
    at = block.end;
  });
  return Buffer.concat([...parts, message.subarray(at)]);
}
