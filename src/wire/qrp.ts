import { constants, deflateSync } from 'node:zlib';
import { qrpHash } from './keywords.js';
import { Malformed, TooLarge } from './malformed.js';
import { encodeMessage, HEADER_LENGTH, MessageType, payloadOf, uint32 } from './message.js';

/** gtk-gnutella's largest table. */
export const MAX_QRP_BITS = 21;

const RESET = 0;
const PATCH = 1;
const ZLIB = 1;
const ENTRY_BITS = [1, 2, 4, 8];
const PATCH_CHUNK = 4000;

// With this infinity, a patch entry of -1 fills a slot and one of +1 empties it.
const INFINITY = 2;
const FILL = 0xf;
const CLEAR = 0x1;

export interface QrpPatch {
  kind: 'patch';
  /** From 1 to `of`. */
  sequence: number;
  of: number;
  compressed: boolean;
  entryBits: number;
  data: Buffer;
}

export type QrpMessage = QrpPatch | { kind: 'reset'; bits: number };

export function parseQrp(message: Buffer): QrpMessage {
  const payload = payloadOf(message);
  if (payload[0] === RESET && payload.length >= 6) {
    const bits = Math.log2(payload.readUInt32LE(1));
    if (!Number.isInteger(bits)) throw new Malformed('a QRP table size that is no power of two');
    if (bits > MAX_QRP_BITS) throw new TooLarge(`a QRP table of 2^${bits} slots`);
    return { kind: 'reset', bits };
  }
  if (payload[0] !== PATCH || message.length < HEADER_LENGTH + 5) throw new Malformed('an unknown QRP message');
  const [, sequence = 0, of = 0, compressor = 0, entryBits = 0] = payload;
  if (compressor > ZLIB || !ENTRY_BITS.includes(entryBits)) throw new Malformed('an unknown kind of QRP patch');
  return { kind: 'patch', sequence, of, compressed: compressor === ZLIB, entryBits, data: payload.subarray(5) };
}

const viewOf = ({ buffer, byteOffset, length }: Uint8Array): DataView => new DataView(buffer, byteOffset, length);

/** The length if there is none. A leaf's table is nearly all zeros, so this steps over eight at a time. */
function nextNonZero(bytes: DataView, from: number): number {
  const { byteLength } = bytes;
  let at = from;
  while (at + 8 <= byteLength && (bytes.getInt32(at) | bytes.getInt32(at + 4)) === 0) at += 8;
  while (at < byteLength && bytes.getUint8(at) === 0) at++;
  return at;
}

/** One bit for each slot, the first slot in the top bit of the first byte. */
export class QrpTable {
  readonly bitmap: Uint8Array;

  constructor(readonly bits: number) {
    this.bitmap = new Uint8Array(Math.ceil(2 ** bits / 8));
  }

  get slots(): number {
    return 1 << this.bits;
  }

  slotOf(hash: number): number {
    return this.bits === 0 ? 0 : hash >>> (32 - this.bits);
  }

  isSet(slot: number): boolean {
    return (this.bitmap[slot >> 3]! & (0x80 >> (slot & 7))) !== 0;
  }

  set(slot: number, present = true): void {
    if (present) this.bitmap[slot >> 3]! |= 0x80 >> (slot & 7);
    else this.bitmap[slot >> 3]! &= ~(0x80 >> (slot & 7));
  }

  forEachSet(visit: (slot: number) => void): void {
    const { bitmap } = this;
    const view = viewOf(bitmap);
    for (let at = nextNonZero(view, 0); at < bitmap.length; at = nextNonZero(view, at + 1)) {
      for (let byte = bitmap[at]!; byte !== 0; byte &= byte - 1) visit(at * 8 + Math.clz32(byte & -byte) - 24);
    }
  }

  /** Applies patch entries from slot `first` on, and returns the slot after the last. */
  patch(first: number, data: Buffer, entryBits: number): number {
    const perByte = 8 / entryBits;
    const end = first + data.length * perByte;
    if (end > Math.max(this.slots, perByte)) throw new TooLarge('a QRP patch that is longer than its table');
    const sign = 1 << (entryBits - 1);
    const view = viewOf(data);
    for (let at = nextNonZero(view, 0); at < data.length; at = nextNonZero(view, at + 1)) {
      const byte = data[at]!;
      for (let i = 0; i < perByte; i++) {
        const entry = (byte >> (8 - entryBits * (i + 1))) & (2 * sign - 1);
        const slot = first + at * perByte + i;
        // One bit has no room for a sign: it flips the slot.
        if (entry !== 0 && slot < this.slots)
          this.set(slot, entryBits === 1 ? !this.isSet(slot) : (entry & sign) !== 0);
      }
    }
    return end;
  }
}

export function qrpTableOf(bits: number, keys: Iterable<string>): QrpTable {
  const table = new QrpTable(bits);
  for (const key of keys) table.set(table.slotOf(qrpHash(key)));
  return table;
}

/** The messages that turn a neighbour's copy from `sent` into `table`. With no `sent`, they start with a reset. */
export function encodeQrpUpdate(table: QrpTable, sent: QrpTable | undefined, newMuid: () => Buffer): Buffer[] {
  const entries = Buffer.alloc(table.slots / 2);
  const write = (slot: number, entry: number): void => {
    entries[slot >> 1]! |= slot & 1 ? entry : entry << 4;
  };
  table.forEachSet((slot) => sent?.isSet(slot) || write(slot, FILL));
  sent?.forEachSet((slot) => table.isSet(slot) || write(slot, CLEAR));

  // The slots are set by a hash, so only runs repeat. Looking for more takes up to twenty times as long, and gains nothing.
  const data = deflateSync(entries, { strategy: constants.Z_RLE });
  const count = Math.ceil(data.length / PATCH_CHUNK);
  const payloads: Buffer[][] = Array.from({ length: count }, (_, index) => [
    Buffer.of(PATCH, index + 1, count, ZLIB, 4),
    data.subarray(index * PATCH_CHUNK, (index + 1) * PATCH_CHUNK),
  ]);
  if (!sent) payloads.unshift([Buffer.of(RESET), uint32(table.slots), Buffer.of(INFINITY)]);
  return payloads.map((payload) => encodeMessage(MessageType.qrp, { muid: newMuid() }, ...payload));
}
