import { TooLarge } from './malformed.js';
import { HEADER_LENGTH, LENGTH_AT, MAX_PAYLOAD } from './message.js';

function messageLength(bytes: Buffer, at: number): number {
  const length = bytes.readUInt32LE(at + LENGTH_AT);
  if (length > MAX_PAYLOAD) throw new TooLarge(`a message of ${length} bytes`);
  return HEADER_LENGTH + length;
}

/** Cuts a byte stream into messages, wherever its chunks end. */
export class FrameReader {
  /** The message that the last chunk cut short: as long as a header until that is whole, then full size. */
  private partial: Buffer | undefined;
  private filled = 0;

  /** `onMessage` gets a view of the chunk. It may change it, and must copy what it keeps. */
  constructor(private readonly onMessage: (message: Buffer) => void) {}

  get pendingBytes(): number {
    return this.partial ? this.filled : 0;
  }

  /** Throws `TooLarge`, after which the stream cannot be followed. */
  push(chunk: Buffer): void {
    let at = this.partial ? this.complete(chunk, 0) : 0;
    while (chunk.length - at >= HEADER_LENGTH) {
      const end = at + messageLength(chunk, at);
      if (end > chunk.length) break;
      this.onMessage(end - at === chunk.length ? chunk : chunk.subarray(at, end));
      at = end;
    }
    if (at === chunk.length) return;
    this.partial = Buffer.allocUnsafe(HEADER_LENGTH);
    this.filled = 0;
    this.complete(chunk, at);
  }

  /** Fills the partial message from `chunk`, and returns where it stopped. */
  private complete(chunk: Buffer, at: number): number {
    const partial = this.partial!;
    const copied = chunk.copy(partial, this.filled, at);
    this.filled += copied;
    if (this.filled < partial.length) return at + copied;
    const length = messageLength(partial, 0);
    if (length > partial.length) {
      this.partial = Buffer.allocUnsafe(length);
      partial.copy(this.partial);
      return this.complete(chunk, at + copied);
    }
    this.partial = undefined;
    this.onMessage(partial);
    return at + copied;
  }
}
