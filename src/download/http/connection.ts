import { USER_AGENT } from '../../base/version.js';
import { canonicalIp, type HostPort } from '../../wire/address.js';
import { formatHeaderBlock, HeaderReader, type HeaderBlock, type HeaderFields } from '../../wire/handshake.js';
import { TooLarge } from '../../wire/malformed.js';
import { Unfit } from '../source-errors.js';
import { wholeNumber } from './fields.js';
import { Inflow, type DialOptions } from './inflow.js';

const MAX_CHUNK_LINE_BYTES = 256;
const MAX_INTERIM_REPLIES = 4;
/** A longer body of a refusal is not worth reading to keep the connection. */
const MAX_SKIPPED_BYTES = 64 * 1024;

export interface Reply {
  status: number;
  reason: string;
  headers: HeaderBlock;
  keepAlive: boolean;
}

/** Returns whether it wants more. It must copy what it keeps. */
export type Taker = (chunk: Buffer) => boolean;

/**
 * The client's end of an HTTP connection. `node:http` will not do: a servent's queued reply may have no length and yet
 * keep its connection, its headers are folded over lines, and a fast mirror is held back by two copies of each byte.
 */
export class Connection {
  /** It has carried a reply, so a close with no other may only mean that it was idle for too long. */
  reused = false;
  localIp = '0.0.0.0';
  remoteIp = '0.0.0.0';

  constructor(private readonly inflow: Inflow) {
    const { socket } = inflow;
    const noteAddresses = (): void => {
      this.localIp = canonicalIp(socket.localAddress ?? '') ?? this.localIp;
      this.remoteIp = canonicalIp(socket.remoteAddress ?? '') ?? this.remoteIp;
    };
    if (socket.connecting) socket.once('connect', noteAddresses);
    else noteAddresses();
  }

  static to(address: HostPort, options: DialOptions): Connection {
    return new Connection(Inflow.dial(address, options));
  }

  get usable(): boolean {
    return this.inflow.socket.writable;
  }

  established(): Promise<void> {
    return this.inflow.established();
  }

  async request(path: string, fields: HeaderFields): Promise<Reply> {
    // What is left over is a GIV line, or the body of a refusal that gave no length.
    this.inflow.socket.read();
    this.inflow.rest();
    this.inflow.socket.write(formatHeaderBlock(`GET ${path} HTTP/1.1`, { 'User-Agent': USER_AGENT, ...fields }));
    for (let interim = 0; ; interim++) {
      const headers = await this.readHead();
      const [, version, status, reason] = /^HTTP(?:\/(\d\.\d))? +(\d{3}) *(.*)$/is.exec(headers.firstLine) ?? [];
      if (!status) throw new Unfit('does not speak HTTP');
      if (status.startsWith('1') && interim < MAX_INTERIM_REPLIES) continue;
      this.reused = true;
      const keepAlive =
        version === '1.1' ? !headers.lists('Connection', 'close') : headers.lists('Connection', 'keep-alive');
      return { status: Number(status), reason: reason!.slice(0, 200), headers, keepAlive };
    }
  }

  /** `assumedLength` stands in if the reply gives none. With `Infinity`, the body ends with the connection. */
  async readBody({ headers, keepAlive }: Reply, assumedLength: number, take: Taker): Promise<void> {
    let whole = false;
    try {
      whole = headers.lists('Transfer-Encoding', 'chunked')
        ? await this.readChunks(take)
        : await this.readBytes(wholeNumber(headers.get('Content-Length')) ?? assumedLength, take);
    } finally {
      if (whole && keepAlive) this.inflow.rest();
      else this.close();
    }
  }

  /** The headers have said all that matters, so a fault here costs only the connection. */
  async skipBody(reply: Reply): Promise<void> {
    if (!reply.keepAlive) return this.close();
    let skipped = 0;
    await this.readBody(reply, 0, ({ length }) => (skipped += length) <= MAX_SKIPPED_BYTES).catch(() => undefined);
  }

  close(): void {
    this.inflow.close();
  }

  private async readHead(): Promise<HeaderBlock> {
    const reader = new HeaderReader();
    // The empty line after a GIV may arrive this late.
    let chunk = await this.read(1);
    for (let skipped = 0; skipped < 4 && /\s/.test(chunk.toString()); skipped++) chunk = await this.read(1);
    if (!/h/i.test(chunk.toString())) throw new Unfit('does not speak HTTP');
    try {
      for (; ; chunk = await this.read(Infinity)) {
        const head = reader.push(chunk);
        if (!head) continue;
        this.inflow.unread(head.rest);
        return head.block;
      }
    } catch (error) {
      throw error instanceof TooLarge ? new Unfit('sent headers that are too long') : error;
    }
  }

  /** Whether it read them all. */
  private async readBytes(length: number, take: Taker): Promise<boolean> {
    for (let left = length; left > 0;) {
      const chunk = await (length === Infinity ? this.inflow.read(left) : this.read(left));
      if (!chunk) return false;
      left -= chunk.length;
      if (!take(chunk)) return left === 0;
    }
    return true;
  }

  private async readChunks(take: Taker): Promise<boolean> {
    let wanted = true;
    for (;;) {
      const digits = /^[\da-f]{1,12}\b/i.exec(await this.readLine())?.[0];
      if (digits === undefined) throw new Unfit('sent a chunk with no size');
      const size = parseInt(digits, 16);
      if (size > 0 && !(wanted && (await this.readBytes(size, (chunk) => (wanted = take(chunk)))))) return false;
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
    const chunk = await this.inflow.read(most);
    if (!chunk) throw new Error('closed the connection');
    return chunk;
  }
}
