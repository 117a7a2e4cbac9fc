// Tells protocols apart by their first bytes, since Gnutella runs on any port.
import { HEADER_LENGTH, kindOf, LENGTH_AT } from '../../wire/message.js';
import { isPacket } from '../../wire/semi-reliable.js';
import type { SkipReason } from './census.js';

/** As long as `GNUTELLA`. */
export const SIGNATURE_LENGTH = 8;

const HTTP = /^(HTTP\/|(GET|HEAD|POST|PUT|DELETE|OPTIONS|CONNECT|PATCH|NOTIFY) )/;
const TLS_RECORD_TYPES = { first: 0x14, last: 0x17 };

/** `sawOpening`: the capture holds the connection's SYN, so these really are its first bytes. */
export function recogniseStream(start: Buffer, sawOpening: boolean): SkipReason | 'gnutella' {
  const text = start.toString('latin1', 0, SIGNATURE_LENGTH);
  if (text.toUpperCase() === 'GNUTELLA') return 'gnutella';
  if (HTTP.test(text)) return 'http';
  if (start[0]! >= TLS_RECORD_TYPES.first && start[0]! <= TLS_RECORD_TYPES.last && start[1] === 3) return 'tls';
  return sawOpening ? 'otherTcp' : 'beganBeforeCapture';
}

const isOneMessage = (payload: Buffer): boolean =>
  payload.length >= HEADER_LENGTH && payload.readUInt32LE(LENGTH_AT) === payload.length - HEADER_LENGTH;

export function recogniseDatagram(payload: Buffer): SkipReason | 'gnutella' {
  if (isOneMessage(payload) && kindOf(payload) !== 'unknown') return 'gnutella';
  const tag = payload.toString('latin1', 0, 3);
  if (tag === 'GND') return 'gnutella2';
  if (isPacket(payload)) return 'semiReliableUdp';
  // BitTorrent's DHT sends bencoded dictionaries.
  return tag === 'd1:' || tag === 'd2:' ? 'dht' : 'otherUdp';
}
