import { type Endpoint, ipv4Field, packEndpoint, readIpv4 } from './address.js';
import { ACCEPTS_COMPRESSION } from './datagram.js';
import { encodeGgep, GgepBlock } from './ggep.js';
import { Malformed } from './malformed.js';
import {
  encodeMessage,
  type Header,
  HEADER_LENGTH,
  MessageType,
  MUID_LENGTH,
  muidOf,
  ttlOf,
  uint16,
} from './message.js';
import { sha1OfUrn } from './urn.js';

const ID_LENGTH = 8;
export const BODY_AT = HEADER_LENGTH + ID_LENGTH;

/** gtk-gnutella's tokens have 4 bytes and LimeWire's 8. */
export const MAX_TOKEN_LENGTH = 16;
export const MAX_OOB_COUNT = 255;

export const IndicationFlag = { acceptsUnsolicitedUdp: 0x01, relayed: 0x02 } as const;

/** A HEAD ping has a byte of flags, a `urn:sha1:` and, with this flag, a GGEP block. */
const HEAD_PING_HAS_GGEP = 0x10;
const HEAD_PING_URN_END = 42;

const VENDOR_MESSAGES = {
  messagesSupported: { vendor: '\0\0\0\0', selector: 0, versions: [0] },
  featuresSupported: { vendor: '\0\0\0\0', selector: 10, versions: [0] },
  hopsFlow: { vendor: 'BEAR', selector: 4, versions: [1] },
  tcpConnectBack: { vendor: 'BEAR', selector: 7, versions: [1] },
  queryStatusRequest: { vendor: 'BEAR', selector: 11, versions: [1] },
  queryStatus: { vendor: 'BEAR', selector: 12, versions: [1] },
  udpConnectBack: { vendor: 'GTKG', selector: 7, versions: [1, 2] },
  exhaustion: { vendor: 'GTKG', selector: 11, versions: [1] },
  pushProxyCancel: { vendor: 'GTKG', selector: 21, versions: [1] },
  tcpRedirect: { vendor: 'LIME', selector: 7, versions: [1] },
  udpRedirect: { vendor: 'LIME', selector: 8, versions: [1] },
  claim: { vendor: 'LIME', selector: 11, versions: [2, 3] },
  indication: { vendor: 'LIME', selector: 12, versions: [1, 2, 3] },
  oobProxyVeto: { vendor: 'LIME', selector: 13, versions: [1] },
  pushProxyRequest: { vendor: 'LIME', selector: 21, versions: [1, 2] },
  pushProxyAck: { vendor: 'LIME', selector: 22, versions: [2] },
  headPing: { vendor: 'LIME', selector: 23, versions: [1, 2] },
  headPong: { vendor: 'LIME', selector: 24, versions: [1, 2] },
  dhtContacts: { vendor: 'LIME', selector: 33, versions: [1] },
} satisfies Record<string, { vendor: string; selector: number; versions: number[] }>;

export type VendorKind = keyof typeof VENDOR_MESSAGES;

function encodeId(kind: VendorKind, version: number): Buffer {
  const { vendor, selector } = VENDOR_MESSAGES[kind];
  return Buffer.concat([Buffer.from(vendor, 'latin1'), uint16(selector), uint16(version)]);
}

const ALL_IDS = (Object.keys(VENDOR_MESSAGES) as VendorKind[]).flatMap((kind) =>
  VENDOR_MESSAGES[kind].versions.map((version) => ({ kind, id: encodeId(kind, version) })),
);
const KIND_BY_ID = new Map(ALL_IDS.map(({ kind, id }) => [id.toString('latin1'), kind]));
// LimeWire sends its features as version 1, whatever its neighbour lists. That version only appends to version 0.
KIND_BY_ID.set(encodeId('featuresSupported', 1).toString('latin1'), 'featuresSupported');

export interface Claim {
  kind: 'claim';
  count: number;
  token: Buffer | undefined;
  acceptsCompression: boolean;
}

export interface Indication {
  kind: 'indication';
  count: number;
  flags: number;
  /** Version 3, whose claim carries a token. */
  secure: boolean;
}

/** Asks an ultrapeer to connect back to somebody else's neighbour. */
export interface Redirect {
  kind: 'tcpRedirect' | 'udpRedirect';
  target: Endpoint;
  /** By UDP, the target knows the ping by this. */
  muid: Buffer;
}

export type VendorMessage =
  | Redirect
  | Claim
  | Indication
  | { kind: 'messagesSupported'; kinds: Set<VendorKind> }
  | { kind: 'featuresSupported'; features: Map<string, number> }
  | { kind: 'hopsFlow'; limit: number }
  | { kind: 'tcpConnectBack'; port: number }
  | { kind: 'udpConnectBack'; port: number; pingMuid: Buffer }
  | { kind: 'queryStatus'; results: number }
  | { kind: 'oobProxyVeto'; upToVersion: number }
  | { kind: 'headPing'; serventGuid: Buffer | undefined }
  | { kind: 'headPong' }
  | { kind: 'dhtContacts' }
  | { kind: 'queryStatusRequest' | 'exhaustion' | 'pushProxyCancel' | 'pushProxyRequest' | 'pushProxyAck' | 'unknown' };

export function parseVendor(message: Buffer): VendorMessage {
  const body = (length: number): Buffer => {
    if (message.length < BODY_AT + length) throw new Malformed('a vendor message that is too short');
    return message.subarray(BODY_AT);
  };
  const items = (size: number): Buffer[] => {
    const count = body(2).readUInt16LE();
    const list = body(2 + count * size);
    return Array.from({ length: count }, (_, index) => list.subarray(2 + index * size, 2 + (index + 1) * size));
  };
  body(0);
  const kind = KIND_BY_ID.get(message.toString('latin1', HEADER_LENGTH, BODY_AT)) ?? 'unknown';
  const version = message.readUInt16LE(BODY_AT - 2);
  switch (kind) {
    case 'messagesSupported':
      return { kind, kinds: new Set(items(ID_LENGTH).flatMap((id) => KIND_BY_ID.get(id.toString('latin1')) ?? [])) };
    case 'featuresSupported':
      return { kind, features: new Map(items(6).map((item) => [item.toString('latin1', 0, 4), item.readUInt16LE(4)])) };
    case 'claim': {
      const token = version >= 3 ? GgepBlock.at(message, BODY_AT + 1)?.get('SO') : undefined;
      if (token && token.length > MAX_TOKEN_LENGTH) throw new Malformed('a claim whose token is too long');
      const acceptsCompression = (ttlOf(message) & ACCEPTS_COMPRESSION) !== 0;
      return { kind, count: body(1)[0]!, token: token?.length ? token : undefined, acceptsCompression };
    }
    case 'indication':
      return { kind, count: body(1)[0]!, flags: version > 1 ? body(2)[1]! : 0, secure: version >= 3 };
    case 'hopsFlow':
      return { kind, limit: body(1)[0]! };
    case 'tcpConnectBack':
      return { kind, port: body(2).readUInt16LE() };
    case 'udpConnectBack': {
      const pingMuid = (version === 1 ? body(2 + MUID_LENGTH).subarray(2) : message).subarray(0, MUID_LENGTH);
      return { kind, port: body(2).readUInt16LE(), pingMuid };
    }
    case 'tcpRedirect':
    case 'udpRedirect':
      return { kind, target: { ip: readIpv4(body(6), 0), port: body(6).readUInt16LE(4) }, muid: muidOf(message) };
    case 'headPing':
      return { kind, serventGuid: serventOfHeadPing(body(HEAD_PING_URN_END)) };
    case 'headPong':
      body(2);
      return { kind };
    case 'queryStatus':
      return { kind, results: body(2).readUInt16LE() };
    case 'oobProxyVeto':
      return { kind, upToVersion: body(0)[0] ?? Infinity };
    default:
      return { kind };
  }
}

/** The firewalled servent that the ping is for. Here GGEP `PUSH` holds a GUID, and not a list of proxies. */
function serventOfHeadPing(body: Buffer): Buffer | undefined {
  if (!sha1OfUrn(body.toString('latin1', 1, HEAD_PING_URN_END))) throw new Malformed('a HEAD ping without a SHA-1');
  const guid = body[0]! & HEAD_PING_HAS_GGEP ? GgepBlock.at(body, HEAD_PING_URN_END)?.get('PUSH') : undefined;
  if (guid && guid.length !== MUID_LENGTH) throw new Malformed('a HEAD ping whose GUID has the wrong length');
  return guid;
}

export function encodeVendor(kind: VendorKind, version: number, header: Header, ...body: Buffer[]): Buffer {
  return encodeMessage(MessageType.vendor, header, encodeId(kind, version), ...body);
}

export const BLANK_MUID = Buffer.alloc(MUID_LENGTH);

export function encodeMessagesSupported(kinds: readonly VendorKind[]): Buffer {
  const ids = ALL_IDS.filter(({ kind }) => kinds.includes(kind)).map(({ id }) => id);
  return encodeVendor('messagesSupported', 0, { muid: BLANK_MUID }, uint16(ids.length), ...ids);
}

export function encodeFeaturesSupported(features: Record<string, number>): Buffer {
  const items = Object.entries(features).map(([name, version]) => Buffer.concat([Buffer.from(name), uint16(version)]));
  return encodeVendor('featuresSupported', 0, { muid: BLANK_MUID }, uint16(items.length), ...items);
}

export function encodeIndication(muid: Buffer, { count, flags, secure }: Omit<Indication, 'kind'>): Buffer {
  return encodeVendor('indication', secure ? 3 : 2, { muid }, Buffer.of(count, flags));
}

export function encodeClaim(muid: Buffer, { count, token, acceptsCompression }: Omit<Claim, 'kind'>): Buffer {
  const ttl = acceptsCompression ? 1 | ACCEPTS_COMPRESSION : 1;
  return encodeVendor('claim', token ? 3 : 2, { muid, ttl }, Buffer.of(count), encodeGgep({ SO: token }));
}

export function encodeExhaustion(muid: Buffer): Buffer {
  return encodeVendor('exhaustion', 1, { muid });
}

export function encodeRedirect({ kind, target, muid }: Redirect): Buffer {
  return encodeVendor(kind, 1, { muid }, packEndpoint(target));
}

export function encodePushProxyAck(leafGuid: Buffer, { ip, port }: Endpoint): Buffer {
  return encodeVendor('pushProxyAck', 2, { muid: leafGuid }, ipv4Field(ip), uint16(port));
}
