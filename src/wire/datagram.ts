import { inflateWhole } from './inflater.js';
import { Malformed } from './malformed.js';
import { HEADER_LENGTH, LENGTH_AT, MAX_PAYLOAD, payloadOf, TTL_AT, ttlOf, withPayload } from './message.js';
import { deflateWhole } from './sync-zlib.js';

/** Over UDP, this TTL bit of a request allows compressed replies. */
export const ACCEPTS_COMPRESSION = 0x08;
const COMPRESSED = 0x80;

export function isWholeMessage(datagram: Buffer): boolean {
  return datagram.length >= HEADER_LENGTH && datagram.readUInt32LE(LENGTH_AT) === datagram.length - HEADER_LENGTH;
}

/** The message in a datagram, inflated if need be. */
export function decodeDatagram(datagram: Buffer): Buffer {
  if (!isWholeMessage(datagram)) throw new Malformed('a datagram that is not one Gnutella message');
  if (!(ttlOf(datagram) & COMPRESSED)) return datagram;
  const message = withPayload(datagram, inflateWhole(payloadOf(datagram), MAX_PAYLOAD));
  message[TTL_AT] = ttlOf(datagram) & ~COMPRESSED;
  return message;
}

/** The compressed form of a message if that is shorter, else the message itself. */
export function compressDatagram(message: Buffer): Buffer {
  const payload = deflateWhole(payloadOf(message));
  if (HEADER_LENGTH + payload.length >= message.length) return message;
  const compressed = withPayload(message, payload);
  compressed[TTL_AT] = ttlOf(message) | COMPRESSED;
  return compressed;
}
