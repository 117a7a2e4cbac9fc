import { constants, createInflate, inflateSync } from 'node:zlib';
import { errorCode, errorMessage } from '../base/errors.js';
import { requirePackage } from '../base/require-package.js';
import { Malformed, TooLarge } from './malformed.js';
import { SyncZlib } from './sync-zlib.js';

/** Deflate expands at most 1,032 times, so a slice of this size yields about 1 MiB at worst. */
export const INFLATE_SLICE = 1024;

const NOTHING = Buffer.alloc(0);

/** A zlib stream, inflated synchronously. */
export interface Inflater {
  /**
   * Returns all that `slice` yields, or throws `Malformed`. Neither engine can limit its output, so give it
   * `INFLATE_SLICE` bytes at most.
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
    return requirePackage('zlib-sync') as ZlibSync;
  } catch {
    // It is optional: there was no compiler, or it was built for another version of Node.
    return undefined;
  }
}

const zlibSync = loadZlibSync();

export const INFLATE_ENGINE = zlibSync ? 'zlib-sync' : 'node:zlib';

const ZLIB_SYNC_CHUNK = 4096;

// zlib-sync 0.1.10 never calls inflateEnd, so each of its streams keeps up to 40 KB for the life of the process.
// A node sees links come and go for months: this many use it, and the later ones use node:zlib.
const MAX_ZLIB_SYNC_STREAMS = 64;
/** They are kept for good, because Node 24 aborts when it collects one. */
const zlibSyncStreams: object[] = [];

function zlibSyncInflater(library: ZlibSync): Inflater {
  const stream = new library.Inflate({ chunkSize: ZLIB_SYNC_CHUNK });
  zlibSyncStreams.push(stream);
  const inflate = (slice: Buffer): Buffer => {
    stream.push(slice, constants.Z_SYNC_FLUSH);
    const { err } = stream;
    if (err === constants.Z_BUF_ERROR) return NOTHING;
    if (err !== constants.Z_OK && err !== constants.Z_STREAM_END) throw new Malformed(stream.msg ?? 'bad zlib stream');
    const output = stream.result ?? NOTHING;
    // It stops when the input is used up, even if its buffer filled in the middle of a match.
    const mayHoldMore = output.length > 0 && output.length % ZLIB_SYNC_CHUNK === 0;
    return mayHoldMore ? Buffer.concat([output, inflate(NOTHING)]) : output;
  };
  return { inflate, close: () => undefined };
}

const newStream = (): SyncZlib => new SyncZlib(createInflate({ chunkSize: constants.Z_MIN_CHUNK }));

let spareStream: SyncZlib | undefined;

/** For a stream that is soon over, as a QRP table's is. Making one costs more than inflating a table does. */
export function borrowInflater(): SyncZlib {
  const stream = spareStream ?? newStream();
  spareStream = undefined;
  return stream;
}

export function returnInflater(stream: SyncZlib): void {
  if (spareStream || stream.isBroken) return stream.close();
  stream.reset();
  spareStream = stream;
}

export function portableInflater(): Inflater {
  const stream = newStream();
  return { inflate: (slice) => stream.process(slice), close: () => stream.close() };
}

export function createInflater(): Inflater {
  return zlibSync && zlibSyncStreams.length < MAX_ZLIB_SYNC_STREAMS ? zlibSyncInflater(zlibSync) : portableInflater();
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
