// The packets of gtk-gnutella's semi-reliable UDP. Each starts with "GTA", flags, a sequence number, a part and a count.
import { isWholeMessage } from './datagram.js';
import { inflateWhole } from './inflater.js';
import { Malformed, TooLarge } from './malformed.js';
import { HEADER_LENGTH, MAX_PAYLOAD } from './message.js';
import { deflateWhole } from './sync-zlib.js';

const TAG = 0x47_54_41;
export const PACKET_HEADER_LENGTH = 8;
const EXTENDED_ACK_LENGTH = 12;
const MAX_PARTS = 255;
/** The parts that an extended acknowledgement has a bit for. */
const REPORTED_PARTS = 24;
/** An indication or a claim would only grow. */
const SMALLEST_DEFLATED = 96;

export const MAX_REASSEMBLED_BYTES = HEADER_LENGTH + MAX_PAYLOAD;

const Flag = { deflated: 0x01, wantsAck: 0x02, unknownCritical: 0x0c, cumulative: 0x10, extended: 0x20 } as const;

export interface Fragment {
  kind: 'fragment';
  sequence: number;
  /** From 1. */
  part: number;
  count: number;
  deflated: boolean;
  wantsAck: boolean;
  body: Buffer;
}

export interface Acknowledgement {
  kind: 'ack';
  sequence: number;
  part: number;
  /** It covers the parts before `part` too. */
  cumulative: boolean;
  /** How many parts have arrived, and a bit for each missing one. */
  extension: { received: number; missingBits: number } | undefined;
}

/** `ackRequest` asks what has arrived of a message. `nothingArrived` is the answer if none of it has. */
export type Packet = Fragment | Acknowledgement | { kind: 'ackRequest' | 'nothingArrived'; sequence: number };

/** A MUID may start with "GTA" too, as that of every OOB query from 71.84.65.0/24 does. Its length field tells. */
export function isPacket(datagram: Buffer): boolean {
  return datagram.length >= PACKET_HEADER_LENGTH && datagram.readUIntBE(0, 3) === TAG && !isWholeMessage(datagram);
}

/** For a datagram that `isPacket`. */
export function parsePacket(datagram: Buffer): Packet {
  const [flags, sequence, part, count] = [datagram[3]!, datagram.readUInt16BE(4), datagram[6]!, datagram[7]!];
  if (flags & Flag.unknownCritical) throw new Malformed('a semi-reliable packet with an unknown critical flag');
  const wantsAck = (flags & Flag.wantsAck) !== 0;
  if (count > 0) {
    if (part === 0 || part > count) throw new Malformed('a fragment that is outside its message');
    const body = datagram.subarray(PACKET_HEADER_LENGTH);
    return { kind: 'fragment', sequence, part, count, deflated: (flags & Flag.deflated) !== 0, wantsAck, body };
  }
  if (part === 0) return { kind: wantsAck ? 'ackRequest' : 'nothingArrived', sequence };
  const isExtended = (flags & Flag.extended) !== 0;
  if (isExtended && datagram.length < EXTENDED_ACK_LENGTH) throw new Malformed('an acknowledgement that is too short');
  const extension = isExtended ? { received: datagram[8]!, missingBits: datagram.readUIntBE(9, 3) } : undefined;
  return { kind: 'ack', sequence, part, cumulative: (flags & Flag.cumulative) !== 0, extension };
}

/** The parts, of `count`, that an acknowledgement proves to have arrived. None if it cannot be for such a message. */
export function acknowledgedParts({ part, cumulative, extension }: Acknowledgement, count: number): number[] {
  if (part > count || (extension?.received ?? 0) > count) return [];
  const base = cumulative ? part : 0;
  const all = Array.from({ length: count }, (_, index) => index + 1);
  if (!extension) return all.filter((other) => other <= base || other === part);
  const isMissing = (other: number): boolean =>
    other > base && other <= base + REPORTED_PARTS && (extension.missingBits & (1 << (other - base - 1))) !== 0;
  const notMissing = all.filter((other) => !isMissing(other));
  // Parts beyond the bits have arrived only if the total leaves no doubt.
  if (notMissing.length === extension.received) return notMissing;
  return notMissing.filter((other) => other <= base + REPORTED_PARTS || other === part);
}

function encodePacket(flags: number, sequence: number, part: number, count: number, body?: Buffer): Buffer {
  const packet = Buffer.allocUnsafe(PACKET_HEADER_LENGTH + (body?.length ?? 0));
  packet.writeUInt32BE(TAG * 256 + flags);
  packet.writeUInt16BE(sequence, 4);
  packet[6] = part;
  packet[7] = count;
  body?.copy(packet, PACKET_HEADER_LENGTH);
  return packet;
}

export const encodeAckRequest = (sequence: number): Buffer => encodePacket(Flag.wantsAck, sequence, 0, 0);
export const encodeNothingArrived = (sequence: number): Buffer => encodePacket(0, sequence, 0, 0);
export const encodeUnacknowledged = (message: Buffer, sequence: number): Buffer =>
  encodePacket(0, sequence, 1, 1, message);
export const encodeFullAck = (sequence: number, count: number): Buffer =>
  encodePacket(count > 1 ? Flag.cumulative : 0, sequence, count, 0);

/** The shortest acknowledgement that tells all of `arrived`, which has an entry for each part. `latest` is one of them. */
export function encodeAck(sequence: number, arrived: readonly boolean[], latest: number): Buffer {
  const base = arrived.indexOf(false);
  if (base < 0) return encodeFullAck(sequence, arrived.length);
  const received = arrived.filter(Boolean).length;
  if (received === 1) return encodePacket(0, sequence, latest, 0);
  if (received === base) return encodePacket(Flag.cumulative, sequence, base, 0);
  const extension = Buffer.of(received, 0, 0, 0);
  const reported = arrived.slice(base, base + REPORTED_PARTS);
  const missingBits = reported.reduce((bits, has, index) => (has ? bits : bits | (1 << index)), 0);
  extension.writeUIntBE(missingBits, 1, 3);
  return encodePacket(Flag.extended | (base > 0 ? Flag.cumulative : 0), sequence, base || latest, 0, extension);
}

/** A message as datagrams of at most `maxDatagram` bytes that ask to be acknowledged, deflated if that is shorter. */
export function encodeFragments(message: Buffer, sequence: number, maxDatagram: number): Buffer[] {
  const deflated = message.length >= SMALLEST_DEFLATED ? deflateWhole(message) : message;
  const whole = deflated.length < message.length ? deflated : message;
  const flags = Flag.wantsAck | (whole === message ? 0 : Flag.deflated);
  const size = maxDatagram - PACKET_HEADER_LENGTH;
  const count = Math.ceil(whole.length / size);
  if (count > MAX_PARTS) throw new TooLarge('a message that needs too many fragments');
  return Array.from({ length: count }, (_, index) =>
    encodePacket(flags, sequence, index + 1, count, whole.subarray(index * size, (index + 1) * size)),
  );
}

/** What all the fragments of a message hold, as the plain datagram that it could have been. */
export function joinFragments(bodies: readonly Buffer[], deflated: boolean): Buffer {
  const joined = Buffer.concat(bodies);
  return deflated ? inflateWhole(joined, MAX_REASSEMBLED_BYTES) : joined;
}
