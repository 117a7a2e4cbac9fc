import { HeaderBlock } from '../../wire/handshake.js';
import { Unfit } from '../source-errors.js';
import type { Inflow } from './inflow.js';

const MAX_CHUNK_LINE_BYTES = 256;
export const MAX_TRAILER_BYTES = 8192;
/** How long a server gets to close its side, or to show that it has more to send. */
const LAST_WORD_MS = 1000;

export const TOO_MUCH = 'sent more than the length that it gave';

/** Returns whether it wants more. It must copy what it keeps. */
export type Taker = (chunk: Buffer) => boolean;

/** The body of one reply, without its framing. */
export class Body {
  /** The headers that came after the last chunk. */
  trailer: HeaderBlock | undefined;
  /** Of the body, or of the chunk that is being read. */
  private left: number;
  private inChunks = false;
  private ended = false;
  private peeked = Buffer.alloc(0);

  /** A `length` of `Infinity` ends with the connection. With `reusable`, the connection outlives a body that is read out. */
  constructor(
    private readonly inflow: Inflow,
    readonly length: number | 'chunked',
    private reusable: boolean,
  ) {
    this.left = length === 'chunked' ? 0 : length;
  }

  /** The first bytes, which `read` will still give. */
  async peek(bytes: number): Promise<Buffer> {
    while (this.peeked.length < bytes) {
      const chunk = await this.next();
      if (!chunk) break;
      this.peeked = Buffer.concat([this.peeked, chunk]);
    }
    return this.peeked.subarray(0, bytes);
  }

  /** With `nothingAfter`, it ends the connection, and throws `Unfit` if the server goes on past the body's length. */
  async read(take: Taker, nothingAfter = false): Promise<void> {
    try {
      let wanted = this.peeked.length === 0 || take(this.peeked);
      // The framing is read on where that costs nothing, which keeps the connection.
      while (wanted || this.left === 0) {
        const chunk = await this.next();
        if (!chunk || !wanted) break;
        wanted = take(chunk);
      }
      if (nothingAfter && this.ended && this.length !== 'chunked' && (await this.goesOn())) throw new Unfit(TOO_MUCH);
    } finally {
      if (this.ended && this.reusable) this.inflow.rest();
      else this.inflow.close();
    }
  }

  /** Like `read`, for a reader that takes its time. It must `close` afterwards. */
  async *chunks(): AsyncGenerator<Buffer> {
    yield this.peeked;
    for (let chunk; (chunk = await this.next());) yield Buffer.from(chunk);
  }

  close(): void {
    this.inflow.close();
  }

  private async next(): Promise<Buffer | undefined> {
    if (this.left === 0 && !this.ended) await this.nextChunk();
    if (this.ended) return undefined;
    const chunk = await (this.length === Infinity ? this.inflow.read(this.left) : this.inflow.need(this.left));
    if (chunk) this.left -= chunk.length;
    else this.ended = true;
    return chunk;
  }

  private async nextChunk(): Promise<void> {
    if (this.length === 'chunked') {
      if (this.inChunks && (await this.readLine()).trim() !== '') throw new Error('sent a chunk longer than its size');
      this.inChunks = true;
      const digits = /^[\da-f]{1,16}\b/i.exec(await this.readLine())?.[0];
      if (digits === undefined) throw new Unfit('sent a chunk with no size');
      this.left = parseInt(digits, 16);
      if (this.left > 0) return;
      await this.readTrailer();
    }
    this.ended = true;
  }

  /** The body is whole by now, so a fault here costs only the connection. */
  private async readTrailer(): Promise<void> {
    let text = '';
    try {
      for (let line; (line = await this.readLine(MAX_TRAILER_BYTES - text.length)).trim() !== '';) text += line;
    } catch {
      this.reusable = false;
    }
    if (text) this.trailer = new HeaderBlock(`trailer\r\n${text}\r\n`);
  }

  private async readLine(mostBytes = MAX_CHUNK_LINE_BYTES): Promise<string> {
    let line = '';
    while (!line.endsWith('\n')) {
      if (line.length >= mostBytes) throw new Unfit('sent a chunk with no size');
      line += (await this.inflow.need(1)).toString('latin1');
    }
    return line;
  }

  private async goesOn(): Promise<boolean> {
    const { inflow } = this;
    this.reusable = false;
    inflow.socket.end();
    const timer = setTimeout(() => inflow.close(), LAST_WORD_MS);
    try {
      // Scripts often print a line end after the file.
      for (let chunk; (chunk = await inflow.read(Infinity).catch(() => undefined));) {
        if (/[^\r\n\t ]/.test(chunk.toString('latin1'))) return true;
      }
      return false;
    } finally {
      clearTimeout(timer);
    }
  }
}
