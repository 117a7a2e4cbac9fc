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
    const first = copyOfStart(scratch, this.write(input, input.length));
    if (first.length < scratch.length) return first;
    const parts = [first];
    this.drain(input, (part) => parts.push(Buffer.from(part)));
    return Buffer.concat(parts);
  }

  /** As `process`, but makes no copy. `use` must be done with each part before any stream is used again. */
  processInParts(input: Buffer, use: (part: Buffer) => void): void {
    const length = this.write(input, input.length);
    use(scratch.subarray(0, length));
    if (length === scratch.length) this.drain(input, use);
  }

  get isBroken(): boolean {
    return this.failure !== undefined;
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

  /** Goes on after a write that has filled `scratch`. */
  private drain(input: Buffer, use: (part: Buffer) => void): void {
    for (let length = scratch.length; length === scratch.length;) {
      length = this.write(input, this.left[1]!);
      use(scratch.subarray(0, length));
    }
  }

  /** Takes the last `inputLeft` bytes of `input`, and returns how much of `scratch` that has filled. */
  private write(input: Buffer, inputLeft: number): number {
    if (!this.failure)
      this.handle.writeSync(this.flush, input, input.length - inputLeft, inputLeft, scratch, 0, scratch.length);
    if (this.failure) throw new Malformed(this.failure);
    return scratch.length - this.left[0]!;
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
