// DIME, the envelope that a tree travels in: records with a type and an ID, each field padded to four bytes.
import { Malformed } from '../wire/malformed.js';

export interface DimeRecord {
  /** A media type or a URI. */
  type: string;
  id: string;
  data: Buffer;
}

const HEADER_BYTES = 12;
const VERSION = 1;
const FLAGS = { first: 4, last: 2, continued: 1 };
const TYPE_KINDS = { mediaType: 1, uri: 2 };
const MAX_RECORDS = 256;

const padded = (length: number): number => Math.ceil(length / 4) * 4;

export function encodeDime(records: readonly DimeRecord[]): Buffer {
  const parts = records.flatMap(({ type, id, data }, index) => {
    const header = Buffer.alloc(HEADER_BYTES);
    header[0] = (VERSION << 3) | (index === 0 ? FLAGS.first : 0) | (index === records.length - 1 ? FLAGS.last : 0);
    header[1] = (type.includes(':') ? TYPE_KINDS.uri : TYPE_KINDS.mediaType) << 4;
    header.writeUInt16BE(id.length, 4);
    header.writeUInt16BE(type.length, 6);
    header.writeUInt32BE(data.length, 8);
    return [header, Buffer.from(id, 'latin1'), Buffer.from(type, 'latin1'), data];
  });
  return Buffer.concat(parts.flatMap((part) => [part, Buffer.alloc(padded(part.length) - part.length)]));
}

/** A record that was sent in chunks comes back whole. */
export function decodeDime(bytes: Buffer): DimeRecord[] {
  let at = 0;
  const take = (length: number): Buffer => {
    if (at + length > bytes.length) throw new Malformed('a DIME record is cut short');
    const field = bytes.subarray(at, at + length);
    at += padded(length);
    return field;
  };

  const records: { type: string; id: string; chunks: Buffer[] }[] = [];
  for (let count = 0, flags = 0; !(flags & FLAGS.last); count++) {
    if (count === MAX_RECORDS) throw new Malformed('too many DIME records');
    const header = take(HEADER_BYTES);
    if (header[0]! >> 3 !== VERSION) throw new Malformed('not DIME of version 1');
    const field = (lengthAt: number): string => take(header.readUInt16BE(lengthAt)).toString('latin1');
    const [, id, type] = [field(2), field(4), field(6)];
    if (!(flags & FLAGS.continued)) records.push({ type, id, chunks: [] });
    records.at(-1)!.chunks.push(take(header.readUInt32BE(8)));
    flags = header[0]!;
  }
  return records.map(({ type, id, chunks }) => ({ type, id, data: Buffer.concat(chunks) }));
}
