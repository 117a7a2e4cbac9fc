// The answer to a HEAD ping (LIME/23), which asks a source whether it still has a file and a free slot.
import { type Endpoint, familyOf, packEndpoint } from './address.js';
import { encodeGgep } from './ggep.js';
import { HEADER_LENGTH, muidOf } from './message.js';
import { sha1OfUrn } from './urn.js';
import { encodeVendor } from './vendor.js';

const VERSION_AT = HEADER_LENGTH + 6;
const FLAGS_AT = HEADER_LENGTH + 8;
const URN_LENGTH = 41;
const WANTS_SOURCES = 0x02;
const Code = { completeFile: 0x01, firewalled: 0x04 } as const;
const QUEUE_IS_FULL = 0x7f;
const VENDOR = Buffer.from('OSQH');

export interface HeadPong {
  firewalled: boolean;
  /** How many clients wait, or minus the number of free slots. Infinity when the queue is full. */
  waiting: number;
  sources: readonly Endpoint[];
}

/** For a ping that `parseVendor` has passed. */
export function readHeadPing(ping: Buffer): { sha1: string; wantsSources: boolean } {
  const sha1 = sha1OfUrn(ping.toString('latin1', FLAGS_AT + 1, FLAGS_AT + 1 + URN_LENGTH))!;
  return { sha1, wantsSources: (ping[FLAGS_AT]! & WANTS_SOURCES) !== 0 };
}

/** Says that we have the whole file. Version 1 has fixed fields, and version 2 is GGEP. */
export function encodeHeadPong(ping: Buffer, { firewalled, waiting, sources }: HeadPong): Buffer {
  const header = { muid: muidOf(ping) };
  const code = Buffer.of(Code.completeFile | (firewalled ? Code.firewalled : 0));
  const queue = Buffer.of(waiting === Infinity ? QUEUE_IS_FULL : Math.max(-126, Math.min(126, waiting)));
  const packed = Buffer.concat(sources.filter(({ ip }) => familyOf(ip) === 4).map(packEndpoint));
  if (ping.readUInt16LE(VERSION_AT) > 1) {
    return encodeVendor(
      'headPong',
      2,
      header,
      encodeGgep({ C: code, V: VENDOR, Q: queue, A: packed.length > 0 && packed }),
    );
  }
  const list = packed.length > 0 ? [Buffer.of(packed.length >> 8, packed.length), packed] : [];
  return encodeVendor(
    'headPong',
    1,
    header,
    Buffer.of(list.length > 0 ? WANTS_SOURCES : 0),
    code,
    VENDOR,
    queue,
    ...list,
  );
}
