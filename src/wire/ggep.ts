import { cobsDecode, cobsEncode } from './cobs.js';
import { inflateWhole } from './inflater.js';
import { Malformed } from './malformed.js';

export const GGEP_MAGIC = 0xc3;
/** The most that a deflated value may inflate to. */
export const MAX_GGEP_VALUE = 32_768;
/** gtk-gnutella reads 32. */
export const MAX_GGEP_FIELDS = 64;

const LAST = 0x80;
const COBS = 0x40;
const DEFLATED = 0x20;
const RESERVED = 0x10;
const ID_LENGTH = 0x0f;
const MORE_LENGTH = 0x80;
const LAST_LENGTH = 0x40;

const EMPTY = Buffer.alloc(0);

/** Offsets into the bytes that hold the block. */
interface Field {
  id: string;
  start: number;
  valueStart: number;
  end: number;
}

/** Values by ID, for encoding. `true` is an empty value, and `false` or undefined leaves the field out. */
export type GgepFields = Record<string, Buffer | boolean | undefined>;

/** A GGEP block, read in place. Values are decoded only when asked for. */
export class GgepBlock {
  private constructor(
    private readonly bytes: Buffer,
    readonly start: number,
    readonly end: number,
    private readonly fields: readonly Field[],
  ) {}

  /**
   * Undefined unless a well-formed block starts at `start` and ends by `limit`. Blocks that follow it with no gap are
   * read as part of it: LimeWire puts a hit's signature in a second one.
   */
  static at(bytes: Buffer, start: number, limit = bytes.length): GgepBlock | undefined {
    const fields: Field[] = [];
    let end = start;
    while (end < limit && bytes[end] === GGEP_MAGIC && readBlock(bytes, end, limit, fields)) end = fields.at(-1)!.end;
    return end > start && fields.length <= MAX_GGEP_FIELDS ? new GgepBlock(bytes, start, end, fields) : undefined;
  }

  get ids(): string[] {
    return this.fields.map((field) => field.id);
  }

  has(id: string): boolean {
    return this.find(id) !== undefined;
  }

  /** Throws `Malformed` when the value's COBS or deflate layer is broken. */
  get(id: string): Buffer | undefined {
    const field = this.find(id);
    if (!field) return undefined;
    return this.isDeflated(field) ? inflateWhole(this.unstuffed(field), MAX_GGEP_VALUE) : this.unstuffed(field);
  }

  /** For a value that is never deflated, and that a message may hold hundreds of: a deflated one counts as absent. */
  getPlain(id: string): Buffer | undefined {
    const field = this.find(id);
    return field && !this.isDeflated(field) ? this.unstuffed(field) : undefined;
  }

  /** As `getPlain`, for a field that may come more than once. */
  forEachPlain(id: string, visit: (value: Buffer) => void): void {
    for (const field of this.fields) if (field.id === id && !this.isDeflated(field)) visit(this.unstuffed(field));
  }

  /** The block with these fields set or removed. The others keep their bytes and their order. */
  with(changes: GgepFields, options?: GgepOptions): Buffer {
    const kept = this.fields.filter(({ id }) => !Object.hasOwn(changes, id));
    return joinFields([
      ...kept.map(({ start, end }) => this.bytes.subarray(start, end)),
      ...encodeFields(changes, options),
    ]);
  }

  private find(id: string): Field | undefined {
    return this.fields.find((field) => field.id === id);
  }

  private isDeflated({ start }: Field): boolean {
    return (this.bytes[start]! & DEFLATED) !== 0;
  }

  private unstuffed({ start, valueStart, end }: Field): Buffer {
    const stored = this.bytes.subarray(valueStart, end);
    return this.bytes[start]! & COBS ? cobsDecode(stored) : stored;
  }
}

/** Adds the fields of the block at `start`, or none if it is broken. Gives up, with one too many, past the limit. */
function readBlock(bytes: Buffer, start: number, limit: number, fields: Field[]): boolean {
  const countBefore = fields.length;
  for (let at = start + 1; ;) {
    const field = readField(bytes, at, limit);
    if (!field) break;
    if (fields.push(field) > MAX_GGEP_FIELDS) return false;
    if (bytes[at]! & LAST) return true;
    at = field.end;
  }
  fields.length = countBefore;
  return false;
}

function readField(bytes: Buffer, start: number, limit: number): Field | undefined {
  const flags = bytes[start] ?? 0;
  const idEnd = start + 1 + (flags & ID_LENGTH);
  if (flags & RESERVED || idEnd === start + 1 || idEnd >= limit) return undefined;
  let id = '';
  for (let at = start + 1; at < idEnd; at++) {
    if (bytes[at] === 0) return undefined;
    id += String.fromCharCode(bytes[at]!);
  }
  let length = 0;
  for (let at = idEnd; at < idEnd + 3 && at < limit; at++) {
    const marks = bytes[at]! & (MORE_LENGTH | LAST_LENGTH);
    length = (length << 6) | (bytes[at]! & 0x3f);
    if (marks === LAST_LENGTH) {
      return at + 1 + length <= limit ? { id, start, valueStart: at + 1, end: at + 1 + length } : undefined;
    }
    if (marks !== MORE_LENGTH) return undefined;
  }
  return undefined;
}

export interface GgepOptions {
  /** Stuff the values that hold a NUL, as queries and hit entries need. */
  avoidNul?: boolean;
}

function encodeFields(fields: GgepFields, { avoidNul = false }: GgepOptions = {}): Buffer[] {
  return Object.entries(fields).flatMap(([id, given]) => {
    if (!given) return [];
    const value = given === true ? EMPTY : given;
    const stuffed = avoidNul && value.includes(0);
    const stored = stuffed ? cobsEncode(value) : value;
    const length = [LAST_LENGTH | (stored.length & 0x3f)];
    for (let rest = stored.length >> 6; rest > 0; rest >>= 6) length.unshift(MORE_LENGTH | (rest & 0x3f));
    if (length.length > 3) throw new Malformed(`GGEP ${id} is too long`);
    return [
      Buffer.concat([
        Buffer.of((stuffed ? COBS : 0) | id.length),
        Buffer.from(id, 'latin1'),
        Buffer.from(length),
        stored,
      ]),
    ];
  });
}

function joinFields(fields: Buffer[]): Buffer {
  if (fields.length === 0) return EMPTY;
  const block = Buffer.concat([Buffer.of(GGEP_MAGIC), ...fields]);
  let at = 1;
  for (const field of fields) {
    block[at] = at + field.length === block.length ? block[at]! | LAST : block[at]! & ~LAST;
    at += field.length;
  }
  return block;
}

/** No bytes at all when there is no field. */
export function encodeGgep(fields: GgepFields, options?: GgepOptions): Buffer {
  return joinFields(encodeFields(fields, options));
}
