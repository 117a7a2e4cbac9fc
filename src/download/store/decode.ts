import { createReadStream, createWriteStream } from 'node:fs';
import { open } from 'node:fs/promises';
import type { Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from 'node:zlib';
import { Unfit } from '../source-errors.js';

const GZIP_NAME = /\.(gz|tgz|svgz)$/i;
const MAX_CODINGS = 3;

/** `start` is the first two bytes. Half of the servers that say deflate leave out its zlib wrapping. */
const DECODERS = new Map<string, (start: Buffer) => Transform>([
  ['gzip', () => createGunzip()],
  ['br', () => createBrotliDecompress()],
  [
    'deflate',
    (start) => (start[0]! % 16 === 8 && start.readUInt16BE() % 31 === 0 ? createInflate() : createInflateRaw()),
  ],
]);

export function canDecode(encoding: string): boolean {
  const codings = encoding.split(',');
  return codings.length <= MAX_CODINGS && codings.every((coding) => DECODERS.has(coding));
}

export function refuseUnknownEncoding(encoding: string | undefined): void {
  if (encoding && !canDecode(encoding)) throw new Unfit(`sends it as ${encoding}, which osqh cannot unpack`);
}

async function startOf(path: string): Promise<Buffer> {
  const file = await open(path);
  return (await file.read(Buffer.alloc(2), 0, 2, 0).finally(() => file.close())).buffer;
}

/** Undoes a `Content-Encoding` into a file beside `path`, and gives the path of the file that `name` stands for. */
export async function decode(path: string, encoding: string, name: string, signal: AbortSignal): Promise<string> {
  for (const coding of encoding.split(',').reverse()) {
    const decoded = `${path}.decoded`;
    // Apache calls any .gz file encoded. It is so only if another gzip stream is inside, which its start shows.
    if (coding === 'gzip' && GZIP_NAME.test(name) && !(await holdsGzip(path))) return path;
    const decoder = DECODERS.get(coding)!(await startOf(path));
    await pipeline(createReadStream(path), decoder, createWriteStream(decoded, { flush: true }), { signal });
    path = decoded;
  }
  return path;
}

async function holdsGzip(path: string): Promise<boolean> {
  const file = createReadStream(path);
  try {
    const gunzip = createGunzip();
    file.on('error', (error) => gunzip.destroy(error));
    for await (const chunk of file.pipe(gunzip) as AsyncIterable<Buffer>) return chunk[0] === 0x1f && chunk[1] === 0x8b;
    return false;
  } finally {
    file.destroy();
  }
}
