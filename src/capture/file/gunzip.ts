import { pipeline, Readable } from 'node:stream';
import { constants, createGunzip } from 'node:zlib';
import { errorCode, errorMessage } from '../../base/errors.js';

const GZIP_MAGIC = Buffer.of(0x1f, 0x8b);
const CHUNK_BYTES = 128 * 1024;

/** The input, unpacked if it is gzipped. Where the gzip stream breaks, it tells `onDamage` and ends. */
export async function* gunzipIfNeeded(
  input: AsyncIterable<Buffer>,
  onDamage: (damage: string) => void,
): AsyncGenerator<Buffer> {
  const chunks = input[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length < GZIP_MAGIC.length) {
    const next = await chunks.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  async function* rejoined(): AsyncGenerator<Buffer> {
    try {
      yield start;
      yield* { [Symbol.asyncIterator]: () => chunks };
    } finally {
      await chunks.return?.();
    }
  }
  const isGzipped = start.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC);
  yield* isGzipped ? gunzipped(rejoined(), onDamage) : rejoined();
}

async function* gunzipped(input: AsyncIterable<Buffer>, onDamage: (damage: string) => void): AsyncGenerator<Buffer> {
  // Without the sync flush, a file that was cut short would lose its last chunks to the error.
  const gunzip = createGunzip({ chunkSize: CHUNK_BYTES, finishFlush: constants.Z_SYNC_FLUSH });
  try {
    // The pipeline's errors reach us through the iteration.
    yield* pipeline(Readable.from(input, { objectMode: false }), gunzip, () => undefined) as AsyncIterable<Buffer>;
  } catch (error) {
    if (!errorCode(error)?.startsWith('Z_')) throw error;
    onDamage(`a broken gzip stream (${errorMessage(error)})`);
  }
}
