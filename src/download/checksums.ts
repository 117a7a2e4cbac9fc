import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';

/** Castagnoli's, with its bits in reverse. */
const CRC32C_POLYNOMIAL = 0x82f63b78;

/** The only checksum that Google Cloud Storage has for a file that was uploaded in parts. Node lacks it. */
class Crc32c {
  private readonly table = Int32Array.from({ length: 256 }, (_, value) => {
    for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? CRC32C_POLYNOMIAL : 0);
    return value;
  });
  private state = ~0;

  update(bytes: Buffer): void {
    const { table } = this;
    let { state } = this;
    for (let at = 0; at < bytes.length; at++) state = table[(state ^ bytes[at]!) & 255]! ^ (state >>> 8);
    this.state = state;
  }

  digest(): Buffer {
    const bytes = Buffer.alloc(4);
    bytes.writeInt32BE(~this.state);
    return bytes;
  }
}

export async function hashOfFile(path: string, algorithm: string, signal: AbortSignal): Promise<Buffer> {
  const hash = algorithm === 'crc32c' ? new Crc32c() : createHash(algorithm);
  for await (const chunk of createReadStream(path, { highWaterMark: 1024 * 1024 })) {
    signal.throwIfAborted();
    hash.update(chunk as Buffer);
  }
  return hash.digest();
}

/** `digest` is as in `FileFacts`. */
export async function matchesDigest(path: string, digest: string, signal: AbortSignal): Promise<boolean> {
  const [algorithm, value] = digest.split(':');
  return (await hashOfFile(path, algorithm!, signal)).toString('base64') === value;
}
