import { createRequire } from 'node:module';
import { constants, inflateSync } from 'node:zlib';
import { Inflate } from 'minizlib';
import { errorCode, errorMessage } from '../base/errors.js';
import { Malformed, TooLarge } from './malformed.js';

/** Deflate expands at most 1,032 times, so a slice of this size yields about 1 MiB at worst. */
export const INFLATE_SLICE = 1024;

const NOTHING = Buffer.alloc(0);

/** A zlib stream, inflated synchronously. */
export interface Inflater {
  /**
   * Returns all that `slice` yields, or throws `Malformed`. Neither engine can limit its output, so give it
   * `INFLATE_SLICE` bytes at most. The result is valid until the next call.
   */
  inflate(slice: Buffer): Buffer;
  close(): void;
}

interface ZlibSync {
  Inflate: new (options: { chunkSize: number }) => {
    push(data: Buffer, flush: number): void;
    result: Buffer | null | undefined;
    err: number;
    msg: string | null;
  };
}

function loadZlibSync(): ZlibSync | undefined {
  try {
    return createRequire(import.meta.url)('zlib-sync') as ZlibSync;
  } catch {
    // It is optional: there was no compiler, or it was built for another version of Node.
    return undefined;
  }
}

const zlibSync = loadZlibSync();

export const INFLATE_ENGINE = zlibSync ? 'zlib-sync' : 'minizlib';

function nativeInflater(library: ZlibSync): Inflater {
  const stream = new library.Inflate({ chunkSize: 4096 });
  return {
    inflate(slice) {
      stream.push(slice, constants.Z_SYNC_FLUSH);
      if (stream.err < 0 && stream.err !== constants.Z_BUF_ERROR) throw new Malformed(stream.msg ?? 'bad zlib stream');
      return stream.result ?? NOTHING;
    },
    close: () => undefined,
  };
}

export function portableInflater(): Inflater {
  const stream = new Inflate({ flush: constants.Z_SYNC_FLUSH, chunkSize: 4096 });
  let output: Buffer[] = [];
  let failure: unknown;
  stream.on('data', (chunk) => output.push(chunk));
  stream.on('error', (error) => (failure = error));
  return {
    inflate(slice) {
      output = [];
      if (!failure) stream.write(slice);
      if (failure) throw new Malformed(errorMessage(failure));
      return output.length === 1 ? output[0]! : Buffer.concat(output);
    },
    close: () => stream.close(),
  };
}

export function createInflater(): Inflater {
  return zlibSync ? nativeInflater(zlibSync) : portableInflater();
}

/** Inflates one whole zlib-wrapped value. */
export function inflateWhole(bytes: Buffer, maxLength: number): Buffer {
  try {
    return inflateSync(bytes, { maxOutputLength: maxLength, chunkSize: 2048 });
  } catch (error) {
    if (errorCode(error) === 'ERR_BUFFER_TOO_LARGE') throw new TooLarge(`inflates to over ${maxLength} bytes`);
    throw new Malformed(errorMessage(error));
  }
}
