import { connect, type Socket } from 'node:net';
import { formatDuration } from '../../base/format.js';
import { USER_AGENT } from '../../base/version.js';
import { canonicalIp, familyOf, type HostPort } from '../../wire/address.js';
import { formatHeaderBlock, HeaderReader, type HeaderBlock, type HeaderFields } from '../../wire/handshake.js';
import { TooLarge } from '../../wire/malformed.js';
import { wholeNumber } from '../http-fields.js';
import { Unfit } from '../source.js';

const SILENCE_MS = { dialling: 15_000, reading: 60_000 };
const MAX_CHUNK_LINE_BYTES = 256;
/** A longer body of a refusal is not worth reading to keep the connection. */
export const MAX_SKIPPED_BYTES = 64 * 1024;

export interface Reply {
  status: number;
  reason: string;
  headers: HeaderBlock;
  keepAlive: boolean;
}

/**
 * The client's end of HTTP with a servent. `node:http` will not do: a queued reply may have no length and yet keep its
 * connection, headers are folded over lines, and the servent may be the one that dialled.
 */
export class Connection {
  private failure: Error | undefined;
  private wake: (() => void) | undefined;
  private unread: Buffer | undefined;
  /** It has carried a reply, so a close with no other may only mean that it was idle for too long. */
  reused = false;

  constructor(private readonly socket: Socket) {
    const wake = (): void => this.wake?.();
    socket.on('connect', wake).on('readable', wake).on('close', wake);
    socket.on('error', (error) => (this.failure = error));
    socket.on('timeout', () => socket.destroy(new Error(`silent for ${formatDuration(socket.timeout ?? 0)}`)));
  }

  /** Servents call back only the address that a request came from, so that is the one that we listen on. */
  static to({ host, port }: HostPort, boundIp: string | undefined): Connection {
    const fits = boundIp !== undefined && familyOf(boundIp) === familyOf(host);
    return new Connection(connect({ host, port, noDelay: true, localAddress: fits ? boundIp : undefined }));
  }

  get usable(): boolean {
    return !this.socket.destroyed && !this.socket.readableEnded;
  }

  get localIp(): string {
    return canonicalIp(this.socket.localAddress ?? '') ?? '0.0.0.0';
  }

  get remoteIp(): string {
    return canonicalIp(this.socket.remoteAddress ?? '') ?? '0.0.0.0';
  }

  async established(): Promise<void> {
    while (this.socket.connecting && !this.socket.destroyed) await this.event(SILENCE_MS.dialling);
    if (this.socket.destroyed) throw this.closedError();
  }

  async request(path: string, fields: HeaderFields): Promise<Reply> {
    // What is left over is the body of a refusal that gave no length.
    this.unread = undefined;
    this.socket.read();
    this.socket.write(formatHeaderBlock(`GET ${path} HTTP/1.1`, { 'User-Agent': USER_AGENT, ...fields }));
    const headers = await this.readHead();
    const match = /^HTTP(?:\/(\d\.\d))? +(\d{3}) *(.*)$/is.exec(headers.firstLine);
    if (!match) throw new Unfit('does not speak HTTP');
    this.reused = true;
    const keepAlive =
      match[1] === '1.1' ? !headers.lists('Connection', 'close') : headers.lists('Connection', 'keep-alive');
    return { status: Number(match[2]), reason: match[3]!.slice(0, 200), headers, keepAlive };
  }

  /** Reads until the body ends or `take` returns false. `assumedLength` stands in if the reply gives none. */
  async readBody(
    { headers, keepAlive }: Reply,
    assumedLength: number,
    take: (chunk: Buffer) => boolean,
  ): Promise<void> {
    const whole = headers.lists('Transfer-Encoding', 'chunked')
      ? await this.readChunks(take)
      : await this.readBytes(wholeNumber(headers.get('Content-Length')) ?? assumedLength, take);
    if (!whole || !keepAlive) this.close();
  }

  /** The headers have said all that matters, so a fault here costs only the connection. */
  async skipBody(reply: Reply): Promise<void> {
    if (!reply.keepAlive) return this.close();
    let skipped = 0;
    await this.readBody(reply, 0, ({ length }) => (skipped += length) <= MAX_SKIPPED_BYTES).catch(() => this.close());
  }

  close(): void {
    this.socket.destroy();
  }

  private async readHead(): Promise<HeaderBlock> {
    const reader = new HeaderReader();
    try {
      // The empty line after a GIV may arrive this late, and makes the first line of the block empty.
      let chunk = await this.read(1);
      for (let skipped = 0; skipped < 4 && /\s/.test(chunk.toString()); skipped++) chunk = await this.read(1);
      for (; ; chunk = await this.read(Infinity)) {
        const head = reader.push(chunk);
        if (!head) continue;
        this.unread = head.rest;
        return head.block;
      }
    } catch (error) {
      throw error instanceof TooLarge ? new Unfit('sent headers that are too long') : error;
    }
  }

  private async readBytes(length: number, take: (chunk: Buffer) => boolean): Promise<boolean> {
    for (let left = length; left > 0;) {
      const chunk = await this.read(left);
      left -= chunk.length;
      if (!take(chunk)) return false;
    }
    return true;
  }

  private async readChunks(take: (chunk: Buffer) => boolean): Promise<boolean> {
    for (;;) {
      const digits = /^[\da-f]{1,12}\b/i.exec(await this.readLine())?.[0];
      if (digits === undefined) throw new Unfit('sent a chunk with no size');
      const size = parseInt(digits, 16);
      if (!(await this.readBytes(size, take))) return false;
      const ending = await this.readLine();
      // Trailers are not read, so the connection goes with them.
      if (size === 0) return ending.trim() === '';
    }
  }

  private async readLine(): Promise<string> {
    let line = '';
    while (!line.endsWith('\n')) {
      if (line.length >= MAX_CHUNK_LINE_BYTES) throw new Unfit('sent a chunk with no size');
      line += (await this.read(1)).toString('latin1');
    }
    return line;
  }

  private async read(most: number): Promise<Buffer> {
    while (!this.unread?.length) {
      this.unread = (this.socket.read() as Buffer | null) ?? undefined;
      if (this.unread) break;
      if (this.socket.destroyed) throw this.closedError();
      await this.event(SILENCE_MS.reading);
    }
    const chunk = this.unread.subarray(0, most);
    this.unread = this.unread.subarray(chunk.length);
    return chunk;
  }

  /** The time limit runs only while something is expected: a queued connection is silent for minutes. */
  private async event(limitMs: number): Promise<void> {
    this.socket.setTimeout(limitMs);
    await new Promise<void>((resolve) => (this.wake = resolve));
    this.socket.setTimeout(0);
  }

  private closedError(): Error {
    return this.failure ?? new Error('closed the connection');
  }
}
