import { USER_AGENT } from '../../base/version.js';
import { canonicalIp, type HostPort } from '../../wire/address.js';
import { formatHeaderBlock, HeaderBlock, HeaderReader, type HeaderFields } from '../../wire/handshake.js';
import { TooLarge } from '../../wire/malformed.js';
import { escapeUnlessUtf8 } from '../code-pages.js';
import type { Way } from '../reach.js';
import { Unfit } from '../source-errors.js';
import { Body, type Taker } from './body.js';
import { lengthOf } from './fields.js';
import { Inflow } from './inflow.js';

const MAX_INTERIM_REPLIES = 4;
/** A longer body of a refusal is not worth reading to keep the connection. */
const MAX_SKIPPED_BYTES = 64 * 1024;

export interface Reply {
  status: number;
  reason: string;
  headers: HeaderBlock;
  /** Each `Set-Cookie`. They hold commas, so they cannot be joined as other headers are. */
  cookies: string[];
  keepAlive: boolean;
}

/**
 * The client's end of an HTTP connection. `node:http` will not do: a servent's queued reply may have no length and yet
 * keep its connection, its headers are folded over lines, and a fast mirror is held back by two copies of each byte.
 */
export class Connection {
  /** It has carried a reply, so a close with no other may only mean that it was idle for too long. */
  reused = false;
  localIp = '0.0.0.0';
  /** Unknown through a proxy, as `localIp` is. */
  remoteIp = '0.0.0.0';
  private opened: Inflow | undefined;
  private opening: Promise<void> | undefined;
  private readonly closing = new AbortController();

  constructor(inflow?: Inflow) {
    if (inflow) this.takeUp(inflow);
  }

  /** `established` must follow. */
  static to(server: HostPort, way: Way): Connection {
    const connection = new Connection();
    const { signal } = connection.closing;
    connection.opening = Inflow.dial(server, way, signal).then((inflow) => {
      if (signal.aborted) inflow.close();
      if (way.proxy) connection.opened = inflow;
      else connection.takeUp(inflow);
    });
    connection.opening.catch(() => undefined);
    return connection;
  }

  get usable(): boolean {
    return this.opened?.socket.writable ?? false;
  }

  async established(): Promise<void> {
    await this.opening;
    this.closing.signal.throwIfAborted();
  }

  async request(path: string, fields: HeaderFields): Promise<Reply> {
    // What is left over is a GIV line, or the body of a refusal that gave no length.
    this.inflow.socket.read();
    this.inflow.rest();
    this.inflow.socket.write(formatHeaderBlock(`GET ${path} HTTP/1.1`, { 'User-Agent': USER_AGENT, ...fields }));
    for (let interim = 0; ; interim++) {
      const text = await this.readHead();
      const headers = new HeaderBlock(text);
      const [, version, status, reason] = /^HTTP(?:\/(\d\.\d))? +(\d{3}) *(.*)$/is.exec(headers.firstLine) ?? [];
      if (!status) throw new Unfit('does not speak HTTP');
      if (status.startsWith('1') && interim < MAX_INTERIM_REPLIES) continue;
      this.reused = true;
      const keepAlive =
        version === '1.1' ? !headers.lists('Connection', 'close') : headers.lists('Connection', 'keep-alive');
      const cookies = text.match(/(?<=\nset-cookie:).*/gi) ?? [];
      return { status: Number(status), reason: reason!.slice(0, 200), headers, cookies, keepAlive };
    }
  }

  /** `rangeLength` is the length of the part that the reply says it carries. Throws `Unfit` if the framing is unclear. */
  bodyOf({ headers, keepAlive }: Reply, rangeLength?: number): Body {
    const codings = headers.list('Transfer-Encoding').filter((coding) => !/^identity$/i.test(coding));
    if (codings.some((coding) => !/^chunked$/i.test(coding)))
      throw new Unfit(`sent the transfer coding ${codings.join()}`);
    if (new Set(headers.list('Content-Length')).size > 1) throw new Unfit('sent two different lengths');
    if (codings.length > 0) return new Body(this.inflow, 'chunked', keepAlive);
    // Some servers give the length of the whole file with a part of it.
    const stated = lengthOf(headers) ?? rangeLength ?? Infinity;
    const length = Math.min(stated, rangeLength ?? Infinity);
    return new Body(this.inflow, length, keepAlive && length === stated && length < Infinity);
  }

  /** With no length in the reply, the body ends with the connection. */
  async readBody(reply: Reply, take: Taker, rangeLength?: number): Promise<void> {
    await this.bodyOf(reply, rangeLength).read(take);
  }

  /** The headers have said all that matters, so a fault here costs only the connection. */
  async skipBody(reply: Reply): Promise<void> {
    if (!reply.keepAlive) return this.close();
    let skipped = 0;
    const take: Taker = ({ length }) => (skipped += length) <= MAX_SKIPPED_BYTES;
    await this.readBody(reply, take, lengthOf(reply.headers) ?? 0).catch(() => this.close());
  }

  close(): void {
    this.closing.abort(new Error('closed the connection'));
    this.opened?.close();
  }

  private get inflow(): Inflow {
    return this.opened!;
  }

  private takeUp(inflow: Inflow): void {
    this.opened = inflow;
    this.localIp = canonicalIp(inflow.socket.localAddress ?? '') ?? this.localIp;
    this.remoteIp = canonicalIp(inflow.socket.remoteAddress ?? '') ?? this.remoteIp;
  }

  private async readHead(): Promise<string> {
    const reader = new HeaderReader();
    const parts: Buffer[] = [];
    // The empty line after a GIV may arrive this late.
    let chunk = await this.inflow.need(1);
    for (let skipped = 0; skipped < 4 && /\s/.test(chunk.toString()); skipped++) chunk = await this.inflow.need(1);
    if (!/h/i.test(chunk.toString())) throw new Unfit('does not speak HTTP');
    try {
      for (; ; chunk = await this.inflow.need(Infinity)) {
        const head = reader.push(chunk);
        parts.push(Buffer.from(chunk.subarray(0, chunk.length - (head?.rest.length ?? 0))));
        if (!head) continue;
        this.inflow.unread(head.rest);
        return escapeUnlessUtf8(Buffer.concat(parts));
      }
    } catch (error) {
      throw error instanceof TooLarge ? new Unfit('sent headers that are too long') : error;
    }
  }
}
