// Writes pcapng: one section, with one interface of raw IP and microsecond times.
import { VERSION } from '../../base/version.js';
import { uint16, uint32 } from '../../wire/message.js';
import {
  Block,
  BLOCK_OVERHEAD,
  BYTE_ORDER_MAGIC,
  Direction,
  Option,
  PACKET_DATA_AT,
  padded,
  RECORDING_INTERFACE,
} from '../file/pcapng-layout.js';

const RAW_IP = 101;
const SNAP_LENGTH = 262_144;
const UNKNOWN_SECTION_LENGTH = Buffer.alloc(8, 0xff);
const END_OF_OPTIONS = Buffer.alloc(4);
/** The flags, then the end of the list. */
const PACKET_OPTIONS_LENGTH = 12;

const COMMENT =
  "A Gnutella node's own traffic, outside TLS and compression. Messages and datagrams are as sent and received; " +
  "handshakes and IP, TCP and UDP headers are reconstructed. It holds other people's addresses and searches.";

function textOption(code: number, text: string): Buffer {
  const value = Buffer.from(text);
  return Buffer.concat([uint16(code), uint16(value.length), value], 4 + padded(value.length));
}

function block(type: number, ...body: Buffer[]): Buffer {
  const length = uint32(body.reduce((sum, part) => sum + part.length, BLOCK_OVERHEAD));
  return Buffer.concat([uint32(type), length, ...body, length]);
}

export function fileHeader(): Buffer {
  const version = [uint16(1), uint16(0)];
  const about = [textOption(Option.application, `osqh ${VERSION}`), textOption(Option.comment, COMMENT)];
  const name = textOption(Option.interfaceName, RECORDING_INTERFACE);
  return Buffer.concat([
    block(Block.section, uint32(BYTE_ORDER_MAGIC), ...version, UNKNOWN_SECTION_LENGTH, ...about, END_OF_OPTIONS),
    block(Block.interface, uint32(RAW_IP), uint32(SNAP_LENGTH), name, END_OF_OPTIONS),
  ]);
}

/** It holds a copy of the payload. `timeMs` is since 1970. */
export function packetBlock(timeMs: number, isSent: boolean, headers: Buffer, payload: Buffer): Buffer {
  const length = headers.length + payload.length;
  const dataAt = 8 + PACKET_DATA_AT;
  const optionsAt = dataAt + padded(length);
  const bytes = Buffer.allocUnsafe(optionsAt + PACKET_OPTIONS_LENGTH + 4).fill(0);
  const microseconds = Math.round(timeMs * 1000);
  bytes.writeUInt32LE(Block.packet, 0);
  bytes.writeUInt32LE(bytes.length, 4);
  bytes.writeUInt32LE(Math.floor(microseconds / 2 ** 32), 12);
  bytes.writeUInt32LE(microseconds % 2 ** 32, 16);
  bytes.writeUInt32LE(length, 20);
  bytes.writeUInt32LE(length, 24);
  bytes.set(headers, dataAt);
  bytes.set(payload, dataAt + headers.length);
  bytes.writeUInt16LE(Option.packetFlags, optionsAt);
  bytes.writeUInt16LE(4, optionsAt + 2);
  bytes.writeUInt32LE(isSent ? Direction.out : Direction.in, optionsAt + 4);
  bytes.writeUInt32LE(bytes.length, bytes.length - 4);
  return bytes;
}
