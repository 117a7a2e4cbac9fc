// A message is a Buffer that holds the header and the payload, so that relaying one decodes and copies nothing.

export const MUID_LENGTH = 16;
export const TYPE_AT = 16;
export const TTL_AT = 17;
const HOPS_AT = 18;
export const LENGTH_AT = 19;
export const HEADER_LENGTH = 23;

/** The largest payload that deployed servents relay. */
export const MAX_PAYLOAD = 65_536;

export const MessageType = {
  ping: 0x00,
  pong: 0x01,
  bye: 0x02,
  qrp: 0x30,
  vendor: 0x31,
  push: 0x40,
  dht: 0x44,
  query: 0x80,
  queryHit: 0x81,
} as const;

export type MessageKind = keyof typeof MessageType | 'unknown';

export const MESSAGE_KINDS = [...Object.keys(MessageType), 'unknown'] as readonly MessageKind[];

const KIND_BY_TYPE = new Array<MessageKind>(256).fill('unknown');
for (const [kind, type] of Object.entries(MessageType)) KIND_BY_TYPE[type] = kind as MessageKind;

export interface Header {
  muid: Buffer;
  /** 1 when left out. */
  ttl?: number;
  /** 0 when left out. */
  hops?: number;
}

export const kindOf = (message: Buffer): MessageKind => KIND_BY_TYPE[message[TYPE_AT]!]!;
export const ttlOf = (message: Buffer): number => message[TTL_AT]!;
export const hopsOf = (message: Buffer): number => message[HOPS_AT]!;
export const muidOf = (message: Buffer): Buffer => message.subarray(0, MUID_LENGTH);
export const payloadOf = (message: Buffer): Buffer => message.subarray(HEADER_LENGTH);

/** The 16-byte MUID or GUID at `at` as a map key, one character for each byte. */
export const guidKey = (bytes: Buffer, at = 0): string => bytes.toString('latin1', at, at + MUID_LENGTH);
export const guidFromKey = (key: string): Buffer => Buffer.from(key, 'latin1');

export function parseGuid(hex: string | undefined): Buffer | undefined {
  return hex && /^[0-9a-f]{32}$/i.test(hex) ? Buffer.from(hex, 'hex') : undefined;
}

/** Turns 16 random bytes into a GUID with the two marks that tell it from an ancient servent's. */
export function markGuid(bytes: Buffer): Buffer {
  bytes[8] = 0xff;
  bytes[15] = 0;
  return bytes;
}

export function setTtlAndHops(message: Buffer, ttl: number, hops: number): void {
  message[TTL_AT] = ttl;
  message[HOPS_AT] = hops;
}

export function encodeMessage(type: number, { muid, ttl = 1, hops = 0 }: Header, ...payload: Uint8Array[]): Buffer {
  const header = Buffer.allocUnsafe(HEADER_LENGTH);
  muid.copy(header, 0, 0, MUID_LENGTH);
  header[TYPE_AT] = type;
  setTtlAndHops(header, ttl, hops);
  return withPayload(header, ...payload);
}

/** A new message with the header of `message` and another payload. */
export function withPayload(message: Buffer, ...payload: Uint8Array[]): Buffer {
  const result = Buffer.concat([message.subarray(0, HEADER_LENGTH), ...payload]);
  result.writeUInt32LE(result.length - HEADER_LENGTH, LENGTH_AT);
  return result;
}

/** A copy for keeping. A small Buffer shares an 8 KiB slab with others, and would keep all of it alive. */
export function keepable(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

export function uint16(value: number): Buffer {
  return Buffer.of(value, value >> 8);
}

export function uint32(value: number): Buffer {
  return Buffer.of(value, value >>> 8, value >>> 16, value >>> 24);
}
