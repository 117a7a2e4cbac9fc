// Messages built and read byte by byte from the specifications, so that the core is not checked against src/wire.
import { deflateSync, inflateSync } from 'node:zlib';
import ipaddr from 'ipaddr.js';
import { seededRandom } from '../../src/base/random.js';

export const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
export const le16 = (value) => Buffer.of(value, value >> 8);
export const le32 = (value) => Buffer.concat([le16(value), le16(value >>> 16)]);
export const ipBytes = (ip) => Buffer.from(ipaddr.parse(ip).toByteArray());
export const packed = ({ ip, port }) => Buffer.concat([ipBytes(ip), le16(port)]);
export const EMPTY = Buffer.alloc(0);
const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const ipv4Field = (ip) => ipBytes(ip.includes(':') ? '127.0.0.0' : ip);
const ipv6Field = (ip) => (ip.includes(':') ? { 6: ipBytes(ip) } : {});

let serial = 0;

export function newGuid() {
  return bytes('guid', le32(++serial), hex('ff 01 02 03 04 05 06 00'));
}

export function oobMuid({ ip, port }) {
  const muid = newGuid();
  ipv4Field(ip).copy(muid);
  le16(port).copy(muid, 13);
  return muid;
}

export function message(type, { muid = newGuid(), ttl = 1, hops = 0 }, ...parts) {
  const payload = bytes(...parts);
  return bytes(muid, [type, ttl, hops], le32(payload.length), payload);
}

export const muidOf = (sent) => sent.subarray(0, 16);
export const ttlAndHops = (sent) => [sent[17], sent[18]];
export const payloadOf = (sent) => (sent[17] & 0x80 ? inflateSync(sent.subarray(23)) : sent.subarray(23));

/** For values under 64 bytes. */
export function ggep(fields = {}) {
  const encoded = Object.entries(fields).map(([id, value], index, all) =>
    bytes([id.length | (index === all.length - 1 ? 0x80 : 0)], id, [0x40 | value.length], value),
  );
  return encoded.length > 0 ? bytes([0xc3], ...encoded) : EMPTY;
}

export const OOB = 0x8400;
export const ACKNOWLEDGED_OOB = 0x8500;

export function query({ text = 'lunar survey', flags = 0x8000, urn = '', fields = {}, ttl = 3, ...header } = {}) {
  const separator = urn && Object.keys(fields).length > 0 ? [0x1c] : [];
  return message(0x80, { ttl, ...header }, [flags >> 8, flags & 0xff], text, [0], urn, separator, ggep(fields));
}

export const RESPONDER = { ip: '198.51.100.99', port: 6346 };

/** No two are alike, and `serialOf` tells them apart. `padding` goes in the private bytes. */
export function hit(muid, options = {}) {
  const { entries = 1, ttl = 5, hops = 0, guid = newGuid(), responder = RESPONDER, urn = '' } = options;
  const { fields = {}, xml = EMPTY, padding = EMPTY, firewalled = false } = options;
  const block = ggep(fields);
  const marked = (options.ggepFlag ?? block.length > 0) ? 0x20 : 0;
  const openData = bytes([marked | (firewalled ? 1 : 0), marked | 1], le16(xml.length));
  const trailer = options.trailer ?? bytes('RAZA', [4], openData, padding, block, xml);
  const list = Array.from({ length: entries }, () => bytes(le32(++serial), le32(1000), 'a', [0], urn, [0]));
  const address = bytes(le16(responder.port), ipv4Field(responder.ip));
  return message(0x81, { muid, ttl, hops }, [entries], address, le32(56), ...list, trailer, guid);
}

export const hitOfLength = (muid, length, options = {}) =>
  hit(muid, { ...options, padding: Buffer.alloc(length - hit(muid, options).length, 'x') });

const NOISE = Buffer.from(
  seededRandom(1)
    .bytes(20_000)
    .map((byte) => byte & 0x7f),
);

/** Padding that hardly deflates, and has no GGEP magic in it. */
export const noise = (length) => NOISE.subarray(0, length);

export const serialOf = (sent) => payloadOf(sent).readUInt32LE(11);

/** `name` is as the texts write it, such as `LIME/11v3`. */
export function vendor(name, header, ...body) {
  const [, code, selector, version] = /^(.{4})\/(\d+)v(\d+)$/.exec(name);
  return message(0x31, header, code, le16(selector), le16(version), ...body);
}

export function messagesSupported(...names) {
  const ids = names.map((name) => vendor(name, {}).subarray(23));
  return vendor('\0\0\0\0/0v0', {}, le16(ids.length), ...ids);
}

export function claim(muid, count, { token, ttl = 1 } = {}) {
  return vendor(token ? 'LIME/11v3' : 'LIME/11v2', { muid, ttl }, [count], ggep(token && { SO: token }));
}

export function push(guid, downloader, { index = 7, ...header } = {}) {
  const { ip, port } = downloader;
  return message(0x40, header, guid, le32(index), ipv4Field(ip), le16(port), ggep(ipv6Field(ip)));
}

export const ping = (header = {}, fields = {}) => message(0x00, header, ggep(fields));

export function pong({ ip, port }, { fields = { UP: hex('02 01 01') }, ...header } = {}) {
  return message(0x01, header, le16(port), ipv4Field(ip), le32(3), le32(1000), ggep({ ...fields, ...ipv6Field(ip) }));
}

export const hostOfPong = (sent) => `${sent.subarray(25, 29).join('.')}:${sent.readUInt16LE(23)}`;

/** The QRP hash as its specification words it. */
export function qrpSlot(word, bits) {
  const folded = Buffer.alloc(4);
  [...word.toLowerCase()].forEach((letter, at) => (folded[at % 4] ^= letter.charCodeAt(0)));
  return Number(((BigInt(folded.readUInt32LE()) * 0x4f1bbcdcn) & 0xffffffffn) >> BigInt(32 - bits));
}

export const qrpReset = (slots) => message(0x30, {}, [0], le32(slots), [7]);

export function qrpPatch({ add = [], remove = [], bits = 16, entryBits = 4, compressed = true, chunk = 16_000 }) {
  const entries = Buffer.alloc(Math.ceil((2 ** bits * entryBits) / 8));
  const write = (word, value) => {
    const at = qrpSlot(word, bits) * entryBits;
    entries[at >> 3] |= (value & (2 ** entryBits - 1)) << (8 - entryBits - (at & 7));
  };
  const distance = entryBits > 2 ? 6 : 1;
  for (const word of add) write(word, -distance);
  for (const word of remove) write(word, distance);
  const data = compressed ? deflateSync(entries) : entries;
  const count = Math.ceil(data.length / chunk);
  return Array.from({ length: count }, (_, index) =>
    message(0x30, {}, [1, index + 1, count, +compressed, entryBits], data.subarray(index * chunk, (index + 1) * chunk)),
  );
}

export const qrpTable = (add, options = {}) => [qrpReset(2 ** (options.bits ?? 16)), ...qrpPatch({ add, ...options })];

const KINDS = { 0x00: 'ping', 0x01: 'pong', 0x02: 'bye', 0x30: 'qrp', 0x40: 'push', 0x80: 'query', 0x81: 'hit' };

/** `hit`, `query` and so on, or a vendor message's name. */
export function nameOf(sent) {
  if (sent[16] !== 0x31) return KINDS[sent[16]];
  return `${sent.toString('latin1', 23, 27)}/${sent.readUInt16LE(27)}v${sent.readUInt16LE(29)}`;
}

/** The name, with the count of a hit, an indication or a claim. */
export function summaryOf(sent) {
  const name = nameOf(sent);
  if (name === 'hit') return `hit ${payloadOf(sent)[0]}`;
  return /^LIME\/1[12]/.test(name) ? `${name} ${sent[31]}` : name;
}
