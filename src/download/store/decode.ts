import { createReadStream, createWriteStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { Writable, type Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import {
  brotliDecompressSync,
  constants,
  createBrotliDecompress,
  createGunzip,
  createInflate,
  createInflateRaw,
  inflateRawSync,
  unzipSync,
} from 'node:zlib';
import { Unfit } from '../source-errors.js';

/** The names of files that are themselves packed with each coding. */
const PACKED_NAMES = new Map([
  ['gzip', /\.(gz|tgz|svgz)$/i],
  ['br', /\.br$/i],
  ['bzip2', /\.t?bz2?$/i],
  ['compress', /\.z$/i],
  ['xz', /\.t?xz$/i],
  ['zstd', /\.zst$/i],
]);
const START_BYTES = 4096;
const MAX_START_BYTES = 8 * 1024 * 1024;
const MAX_CODINGS = 3;

/** Half of the servers that say deflate leave it out. */
const hasZlibWrapping = (start: Buffer): boolean =>
  start.length >= 2 && start[0]! % 16 === 8 && start.readUInt16BE() % 31 === 0;

export const isPackedAs = (coding: string, name: string): boolean => PACKED_NAMES.get(coding)?.test(name) ?? false;

const DECODERS = new Map<string, (start: Buffer) => Transform>([
  ['gzip', () => createGunzip()],
  ['br', () => createBrotliDecompress()],
  ['deflate', (start) => (hasZlibWrapping(start) ? createInflate() : createInflateRaw())],
]);

export function canDecode(encoding: string): boolean {
  const codings = encoding.split(',');
  return codings.length <= MAX_CODINGS && codings.every((coding) => DECODERS.has(coding));
}

export function refuseUnknownEncoding(encoding: string | undefined, name: string): void {
  if (encoding && !canDecode(encoding) && !isPackedAs(encoding, name))
    throw new Unfit(`sends it as ${encoding}, which osqh cannot unpack`);
}

async function startOf(path: string, bytes: number): Promise<Buffer> {
  const file = await open(path);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(bytes), 0, bytes, 0).finally(() => file.close());
  return buffer.subarray(0, bytesRead);
}

/** What the first bytes of an encoded body unpack to. Undefined if that is nothing yet, or they do not unpack. */
export function decodeStart(head: Buffer, encoding: string, bytesWanted = START_BYTES): Buffer | undefined {
  const options = { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength: MAX_START_BYTES };
  const brotliOptions = { finishFlush: constants.BROTLI_OPERATION_FLUSH, maxOutputLength: MAX_START_BYTES };
  const undo = (bytes: Buffer, coding: string): Buffer => {
    if (coding === 'br') return brotliDecompressSync(bytes, brotliOptions);
    return coding === 'deflate' && !hasZlibWrapping(bytes) ? inflateRawSync(bytes, options) : unzipSync(bytes, options);
  };
  try {
    const start = encoding
      .split(',')
      .reduceRight((bytes, coding) => undo(bytes, coding).subarray(0, bytesWanted), head);
    return start.length > 0 ? start : undefined;
  } catch {
    return undefined;
  }
}

/** `start` is the first two bytes of what it will be given. Undefined unless `coding` is a single one that is known. */
export const decoderOf = (coding: string, start: Buffer): Transform | undefined => DECODERS.get(coding)?.(start);

/** Undoes a `Content-Encoding` into a file beside `path`, and gives the path of the file that `name` stands for. */
export async function decode(path: string, encoding: string, name: string, signal: AbortSignal): Promise<string> {
  for (const coding of encoding.split(',').reverse()) {
    const decoded = `${path}.decoded`;
    const isOwn = isPackedAs(coding, name);
    if (isOwn && !DECODERS.has(coding)) return path;
    const decoder = decoderOf(coding, await startOf(path, 2))!;
    // Apache calls any .gz file encoded. It is so only if another gzip stream is inside, which its start shows.
    const inside = isOwn ? decodeStart(await startOf(path, START_BYTES), coding) : undefined;
    if (isOwn && !(inside?.[0] === 0x1f && inside[1] === 0x8b)) {
      // It is unpacked all the same, since nothing else shows that it is whole.
      await pipeline(createReadStream(path), decoder, new Writable({ write: (_, __, done) => done() }), { signal });
      return path;
    }
    await pipeline(createReadStream(path), decoder, createWriteStream(decoded, { flush: true }), { signal });
    path = decoded;
  }
  return path;
}
