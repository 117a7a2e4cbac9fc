// node:zlib has no public synchronous stream. Its asynchronous one costs a trip through the thread pool for each chunk,
// many times the work itself, so this drives the same native handle directly, as zlib's own `*Sync` functions do.
import { constants, createDeflate, createInflate, inflateSync, type Zlib } from 'node:zlib';
import { errorMessage, UserError } from '../base/errors.js';
import { Malformed, unlessMalformed } from './malformed.js';

interface NativeHandle {
  writeSync(
    flush: number,
    input: Buffer,
    inputAt: number,
    inputLength: number,
    output: Buffer,
    outputAt: number,
    outputLength: number,
  ): void;
  reset(): void;
  onerror: (message: string) => void;
}

interface StreamInternals {
  _handle: NativeHandle;
  /** After a write: the output space left, and the input left. */
  _writeState: Uint32Array;
}

let isChecked = false;

const scratch = Buffer.allocUnsafeSlow(65_536);

/** Up to this, a loop is quicker than `Buffer.copy`, which makes a view and calls native code. */
const SHORT_COPY = 128;

export function copyOfStart(bytes: Buffer, length: number): Buffer {
  const copy = Buffer.allocUnsafe(length);
  if (length > SHORT_COPY) bytes.copy(copy, 0, 0, length);
  else for (let at = 0; at < length; at++) copy[at] = bytes[at]!;
  return copy;
}

/** One direction of a zlib stream, flushed after each chunk. */
export class SyncZlib {
  private readonly handle: NativeHandle;
  private readonly left: Uint32Array;
  private failure: string | undefined;

  /** `stream` comes from `createDeflate` or `createInflate`, and is ours from here on. */
  constructor(
    private readonly stream: Zlib,
    private readonly flush: number = constants.Z_SYNC_FLUSH,
  ) {
    if (!isChecked) checkSyncZlib();
    ({ _handle: this.handle, _writeState: this.left } = stream as unknown as StreamInternals);
    this.handle.onerror = (message) => (this.failure = message);
  }

  /** All the output that `input` yields. Throws `Malformed` on a broken stream. */
  process(input: Buffer): Buffer {
    const parts: Buffer[] = [];
    for (let inputLeft = input.length; !this.failure; inputLeft = this.left[1]!) {
      this.handle.writeSync(this.flush, input, input.length - inputLeft, inputLeft, scratch, 0, scratch.length);
      if (this.failure) break;
      const part = copyOfStart(scratch, scratch.length - this.left[0]!);
      if (part.length < scratch.length) return parts.length === 0 ? part : Buffer.concat([...parts, part]);
      parts.push(part);
    }
    throw new Malformed(this.failure);
  }

  /** Forgets all that it has seen. */
  reset(): void {
    if (!this.failure) this.handle.reset();
  }

  close(): void {
    // A write to a closed handle would abort the process.
    this.failure ??= 'the zlib stream is closed';
    this.stream.close();
  }
}

let wholeDeflater: SyncZlib | undefined;

/** As `deflateSync`, for a datagram. Setting up a new compressor would take longer than the compressing does. */
export function deflateWhole(bytes: Buffer): Buffer {
  // A window as large as a usual datagram compresses as well as the default one.
  wholeDeflater ??= new SyncZlib(createDeflate({ windowBits: 12, memLevel: 5 }), constants.Z_FINISH);
  wholeDeflater.reset();
  return wholeDeflater.process(bytes);
}

/** Throws a `UserError` on a version of Node whose zlib internals do not work as this file expects. */
export function checkSyncZlib(): void {
  isChecked = true;
  try {
    roundTrip();
  } catch (error) {
    isChecked = false;
    throw new UserError(
      `osqh cannot drive the zlib of Node ${process.version} (${errorMessage(error)}); ` +
        'use Node 24, or a newer release of osqh',
    );
  }
}

/** Uses all that `SyncZlib` relies on: a write, the room left after it, a reset, and the report of an error. */
function roundTrip(): void {
  const sample = Buffer.alloc(scratch.length + 1, 'osqh');
  const [deflater, inflater] = [new SyncZlib(createDeflate({ memLevel: 1 })), new SyncZlib(createInflate())];
  try {
    deflater.process(sample.subarray(1, 10));
    deflater.reset();
    const deflated = deflater.process(sample);
    const results = [inflateSync(deflated, { finishFlush: constants.Z_SYNC_FLUSH }), inflater.process(deflated)];
    if (!results.every((result) => result.equals(sample))) throw new Error('the bytes came back changed');
    if (unlessMalformed(() => inflater.process(Buffer.of(0xff)))) throw new Error('a broken stream went unnoticed');
  } finally {
    deflater.close();
    inflater.close();
  }
}
