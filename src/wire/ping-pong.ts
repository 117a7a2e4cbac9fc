import { ipv6Field, readAddressField } from './address-field.js';
import { type Endpoint, type Family, familyOf, ipv4Field, packEndpoint, unpackEndpoints } from './address.js';
import { encodeGgep, GgepBlock, type GgepFields } from './ggep.js';
import { Malformed } from './malformed.js';
import { encodeMessage, type Header, HEADER_LENGTH, MessageType, uint16, uint32 } from './message.js';

export const PONG_GGEP_AT = HEADER_LENGTH + 14;

/** The bits of GGEP `SCP`, with which a ping asks for a list of hosts. */
export const HostRequest = { ultrapeer: 0x01, ipv6: 0x04, noIpv4: 0x08 } as const;

/** GGEP `GUE` in a pong: its host takes queries by GUESS 0.2. */
export const GUESS_VERSION = Buffer.of(0x02);

export interface Ping {
  wantsHosts: Family[];
  /** It asks which address it came from. */
  wantsOwnAddress: boolean;
  wantsQueryKey: boolean;
  /** The hosts that it asks for are those that take GUESS queries. */
  wantsGuessHosts: boolean;
}

/** The families of the hosts that a ping or a GUESS query asks to be told of: none, without `SCP`. */
export function familiesAskedFor(ggep: GgepBlock | undefined): Family[] {
  const request = ggep?.get('SCP');
  if (!request) return [];
  const bits = request[0] ?? 0;
  return bits & HostRequest.noIpv4 ? [6] : bits & HostRequest.ipv6 ? [4, 6] : [4];
}

export function parsePing(message: Buffer): Ping {
  const ggep = GgepBlock.at(message, HEADER_LENGTH);
  const has = (id: string): boolean => ggep?.has(id) ?? false;
  return {
    wantsHosts: familiesAskedFor(ggep),
    wantsOwnAddress: has('IP'),
    wantsQueryKey: has('QK'),
    // Beside a request for a key, `GUE` only introduces the sender.
    wantsGuessHosts: has('QK') ? has('SCP') : has('GUE'),
  };
}

export function encodePing(header: Header, ggep: GgepFields = {}): Buffer {
  return encodeMessage(MessageType.ping, header, encodeGgep(ggep));
}

export interface Pong {
  host: Endpoint;
  ultrapeer: boolean;
  /** The sender is a UDP host cache and no servent. */
  hostCache: boolean;
  takesGuess: boolean;
  /** From `IPP` and `IPP6`. */
  hosts: Endpoint[];
  /** The address that our ping came from, as the sender saw it. */
  yourAddress: Endpoint | undefined;
}

// Before GGEP `UP`, an ultrapeer marked its pongs by sharing a power of two of kibibytes.
const isUltrapeerMark = (kibibytes: number): boolean => kibibytes >= 8 && (kibibytes & (kibibytes - 1)) === 0;

export function parsePong(message: Buffer): Pong {
  if (message.length < PONG_GGEP_AT) throw new Malformed('a pong that is too short');
  const ggep = GgepBlock.at(message, PONG_GGEP_AT);
  const seenAs = ggep?.get('IP');
  return {
    host: { ip: readAddressField(message, HEADER_LENGTH + 2, ggep), port: message.readUInt16LE(HEADER_LENGTH) },
    ultrapeer: ggep?.has('UP') || isUltrapeerMark(message.readUInt32LE(HEADER_LENGTH + 10)),
    hostCache: ggep?.has('UDPHC') ?? false,
    takesGuess: ggep?.has('GUE') ?? false,
    hosts: [...unpackEndpoints(ggep?.get('IPP'), 4), ...unpackEndpoints(ggep?.get('IPP6'), 6)],
    yourAddress: unpackEndpoints(seenAs, seenAs?.length === 18 ? 6 : 4)[0],
  };
}

export interface NewPong {
  host: Endpoint;
  /** A dual-stack host's other address. */
  ipv6?: string;
  ultrapeer: boolean;
  files?: number;
  kibibytes?: number;
  hosts?: readonly Endpoint[];
  ggep?: GgepFields;
}

export function encodePong(header: Header, pong: NewPong): Buffer {
  const { host, files = 0, kibibytes = 0, hosts = [] } = pong;
  const packed = (family: Family): Buffer | undefined => {
    const listed = hosts.filter(({ ip }) => familyOf(ip) === family);
    return listed.length > 0 ? Buffer.concat(listed.map(packEndpoint)) : undefined;
  };
  const marked = 2 ** Math.min(30, Math.max(3, Math.round(Math.log2(kibibytes))));
  return encodeMessage(
    MessageType.pong,
    header,
    uint16(host.port),
    ipv4Field(host.ip),
    uint32(files),
    uint32(pong.ultrapeer ? marked : kibibytes),
    encodeGgep({ ...pong.ggep, 6: ipv6Field(pong.ipv6 ?? host.ip), IPP: packed(4), IPP6: packed(6) }),
  );
}
