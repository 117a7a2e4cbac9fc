import { ipv6Field } from '../../../wire/address-field.js';
import { type Endpoint, ipv4Field } from '../../../wire/address.js';
import { GGEP_MAGIC, GgepBlock } from '../../../wire/ggep.js';
import { entryCount, parseTrailer, serventGuidAt, type Trailer } from '../../../wire/hit.js';
import { Malformed } from '../../../wire/malformed.js';
import { HEADER_LENGTH, hopsOf, kindOf, payloadOf, uint16, withPayload } from '../../../wire/message.js';
import { markOobMuid, parseQuery, QueryFlag, withQueryGgep } from '../../../wire/query.js';
import { encodeMessagesSupported, parseVendor, type VendorKind } from '../../../wire/vendor.js';
import { FieldRewriter } from './ggep-fields.js';
import { maskMetadata, maskText, StandIns } from './stand-ins.js';

const NUL = Buffer.of(0);
const VENDOR_ID_LENGTH = 8;

/** The vendor messages that pass, with the length of their body. The rest name hosts, or answer the captured node. */
const VENDOR_BODIES: Partial<Record<VendorKind, number>> = {
  hopsFlow: 1,
  queryStatus: 2,
  oobProxyVeto: 1,
  pushProxyRequest: 0,
};

/** What a played neighbour may say that it supports. Were it to offer connect-backs, the target would wait for them. */
const SUPPORTED: readonly VendorKind[] = ['hopsFlow', 'oobProxyVeto', 'pushProxyAck', 'indication', 'claim'];

/** Both are sockets of the player's. */
export interface OwnAddresses {
  /** The neighbour that sends the message. */
  sender: Endpoint;
  /** What goes where a MUID holds an address. */
  querier: Endpoint;
}

function need(payload: Buffer, length: number): void {
  if (payload.length < length) throw new Malformed('a message that is too short');
}

/**
 * Builds each message anew from the parts that are understood, with the player's own addresses or stand-ins in the
 * place of the captured ones. What is not understood is left out, so it cannot lead the target anywhere.
 */
export class Rewriter {
  private readonly standIns: StandIns;
  private readonly fields: FieldRewriter;

  constructor(takenIps: readonly string[]) {
    this.standIns = new StandIns(takenIps);
    this.fields = new FieldRewriter(this.standIns);
  }

  get fieldsRemoved(): number {
    return this.fields.removed;
  }

  /** A new message, or undefined for a kind that is not played. Throws `Malformed`. */
  rewrite(message: Buffer, own: OwnAddresses): Buffer | undefined {
    const parts = this.payloadFor(message, own.sender);
    if (!parts) return undefined;
    const rewritten = withPayload(message, ...parts);
    const kind = kindOf(message);
    // The MUID of this request is the leaf's servent GUID, which Pushes are routed by.
    if (kind === 'vendor' && parseVendor(message).kind === 'pushProxyRequest') return rewritten;
    // Whether or not a query asks for OOB: a relay may have cleared the flag and left the address.
    markOobMuid(rewritten, own.querier);
    const ipv6 = kind === 'query' ? ipv6Field(own.querier.ip) : undefined;
    const query = ipv6 && parseQuery(rewritten);
    if (!query) return rewritten;
    return withQueryGgep(rewritten, query, { 6: (query.flags & QueryFlag.oob) !== 0 && ipv6, I6: true });
  }

  private payloadFor(message: Buffer, sender: Endpoint): Buffer[] | undefined {
    const payload = payloadOf(message);
    // At 0 hops the address is the neighbour's own, and an ultrapeer checks that against the link.
    const hostAt = (ipAt: number, portAt: number): { ip: Buffer; port: Buffer } =>
      hopsOf(message) === 0
        ? { ip: ipv4Field(sender.ip), port: uint16(sender.port) }
        : { ip: this.standIns.for(payload.subarray(ipAt, ipAt + 4)), port: payload.subarray(portAt, portAt + 2) };
    switch (kindOf(message)) {
      case 'ping':
        return [this.fields.block(GgepBlock.at(payload, 0))];
      case 'pong': {
        need(payload, 14);
        const { ip, port } = hostAt(2, 0);
        return [port, ip, payload.subarray(6, 14), this.fields.block(GgepBlock.at(payload, 14))];
      }
      case 'push': {
        need(payload, 26);
        const { ip, port } = hostAt(20, 24);
        return [payload.subarray(0, 20), ip, port, this.fields.block(GgepBlock.at(payload, 26))];
      }
      case 'query':
        return this.query(payload);
      case 'queryHit': {
        const trailer = parseTrailer(message);
        const { ip, port } = hostAt(3, 1);
        return [payload.subarray(0, 1), port, ip, payload.subarray(7, 11), ...this.entriesAndTrailer(message, trailer)];
      }
      case 'qrp':
        return [payload];
      case 'vendor':
        return vendorPayload(message);
      default:
        return undefined;
    }
  }

  private query(payload: Buffer): Buffer[] {
    const textEnd = payload.indexOf(0, 2);
    if (textEnd < 0) throw new Malformed('a query whose text has no end');
    const rest = payload.subarray(textEnd + 1);
    const ending = rest.at(-1) === 0 ? [NUL] : [];
    return [
      payload.subarray(0, 2),
      maskText(payload.subarray(2, textEnd)),
      NUL,
      this.fields.extensions(rest),
      ...ending,
    ];
  }

  /** Parsing `trailer` has shown that the entries are whole. */
  private entriesAndTrailer(hit: Buffer, trailer: Trailer | undefined): Buffer[] {
    const parts: Buffer[] = [];
    let at = HEADER_LENGTH + 11;
    for (let left = entryCount(hit); left > 0; left--) {
      const nameEnd = hit.indexOf(0, at + 8);
      const end = hit.indexOf(0, nameEnd + 1);
      parts.push(hit.subarray(at, at + 8), maskText(hit.subarray(at + 8, nameEnd)), NUL);
      parts.push(this.fields.extensions(hit.subarray(nameEnd + 1, end)), NUL);
      at = end + 1;
    }
    const guidAt = serventGuidAt(hit);
    return [...parts, ...(trailer ? this.trailer(hit, trailer) : [Buffer.alloc(guidAt - at)]), hit.subarray(guidAt)];
  }

  /** Of the vendor's private bytes only the first is kept, which is LimeWire's chat flag. The rest become zeros. */
  private trailer(hit: Buffer, { flagsAt, ggep, privateEnd }: Trailer): Buffer[] {
    const xml = maskMetadata(hit.subarray(privateEnd, serventGuidAt(hit))).subarray(0, 0xffff);
    const openSize = hit[flagsAt - 1]!;
    const open = Buffer.concat(
      [hit.subarray(flagsAt, flagsAt + 2), ...(openSize >= 4 ? [uint16(xml.length)] : [])],
      openSize,
    );
    const privateAt = flagsAt + openSize;
    const before = Buffer.alloc((ggep?.start ?? privateEnd) - privateAt);
    if (before.length > 0 && hit[privateAt] !== GGEP_MAGIC) before[0] = hit[privateAt]!;
    const after = Buffer.alloc(privateEnd - (ggep?.end ?? privateEnd));
    const vendorAndOpenSize = hit.subarray(flagsAt - 5, flagsAt);
    return [vendorAndOpenSize, open, before, this.fields.block(ggep), after, xml];
  }
}

function vendorPayload(message: Buffer): Buffer[] | undefined {
  const vendor = parseVendor(message);
  if (vendor.kind === 'messagesSupported') {
    return [payloadOf(encodeMessagesSupported(SUPPORTED.filter((kind) => vendor.kinds.has(kind))))];
  }
  const bodyLength = VENDOR_BODIES[vendor.kind as VendorKind];
  return bodyLength === undefined ? undefined : [payloadOf(message).subarray(0, VENDOR_ID_LENGTH + bodyLength)];
}
