import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { TcpMeter } from '../caps/tcp-meter.js';

/** Reading pauses while this many bytes of requests wait for their turn. */
export const MAX_WAITING_REQUEST_BYTES = 16_384;
/** How long a client has to read our last reply and hang up. */
const LINGER_MS = 5000;
const LF = 0x0a;
const CR = 0x0d;

type Done = (error?: Error | null) => void;

/**
 * Stands between a socket and `node:http`, and lets one request through at a time. Left alone, `node:http` parses
 * every pipelined request at once, and times out one that it has half read while earlier replies are still being sent.
 */
export class RequestGate extends Duplex {
  readonly remoteAddress: string | undefined;
  readonly remotePort: number | undefined;
  readonly localAddress: string | undefined;
  private waiting: Buffer = Buffer.alloc(0);
  private state: 'open' | 'parsing' | 'answering' = 'open';
  private clientHasEnded = false;

  constructor(
    private readonly socket: Socket,
    private readonly meter?: TcpMeter,
  ) {
    super();
    this.remoteAddress = socket.remoteAddress;
    this.remotePort = socket.remotePort;
    this.localAddress = socket.localAddress;
    // A client may shut its side once it has asked, and still wants the replies.
    socket.allowHalfOpen = true;
    // A reply's head and body are written apart, and the body must not wait for an acknowledgement.
    socket.setNoDelay(true);
    socket.on('timeout', () => this.emit('timeout')).once('close', () => this.destroy());
  }

  /** Another request has begun to arrive behind the one being answered. */
  get hasWaitingRequest(): boolean {
    return this.waiting.length > 0;
  }

  get isFull(): boolean {
    return this.waiting.length >= MAX_WAITING_REQUEST_BYTES;
  }

  /** Call it once the server has the gate, so that the parser sees each piece before the gate goes on. */
  start(): void {
    this.on('data', () => {
      if (this.state === 'parsing') process.nextTick(() => this.state === 'parsing' && this.reopen());
    });
    this.socket.on('data', (chunk: Buffer) => {
      this.meter?.count('received', chunk.length);
      if (this.writableEnded) return;
      this.waiting = Buffer.concat([this.waiting, chunk]);
      this.letThrough();
    });
    this.socket.once('end', () => {
      this.clientHasEnded = true;
      this.letThrough();
    });
    this.socket.resume();
  }

  /** Holds later requests back until the reply is sent. False for one that slipped through with malformed line ends. */
  holdFor(response: ServerResponse): boolean {
    if (this.state === 'answering') return false;
    this.state = 'answering';
    const { headers } = response.req;
    // Nothing here takes a body, so the connection ends rather than read one.
    if (Number(headers['content-length']) > 0 || headers['transfer-encoding']) response.shouldKeepAlive = false;
    response.once('finish', () => this.reopen());
    return true;
  }

  setTimeout(idleMs: number): this {
    this.socket.setTimeout(idleMs);
    return this;
  }

  override _read(): void {
    // The end of a reply decides when there is more to read.
  }

  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    this.meter?.count('sent', chunk.length);
    this.socket.write(chunk, done);
  }

  /** Closing with requests unread would reset the connection, and the client could lose the last reply. */
  override _final(done: Done): void {
    const linger = setTimeout(() => this.socket.destroy(), LINGER_MS).unref();
    this.socket.once('close', () => clearTimeout(linger));
    this.socket.resume().end();
    this.once('finish', () => this.destroy());
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    if (!this.writableFinished) this.socket.destroy();
    done(error);
  }

  private reopen(): void {
    this.state = 'open';
    this.letThrough();
  }

  private letThrough(): void {
    if (this.destroyed || this.writableEnded) return;
    if (this.state === 'open' && this.hasWaitingRequest) {
      const piece = this.waiting.subarray(0, possibleEndOfHead(this.waiting));
      this.waiting = this.waiting.subarray(piece.length);
      this.state = 'parsing';
      this.push(piece);
    } else if (this.state === 'open' && this.clientHasEnded) this.push(null);
    if (this.isFull) this.socket.pause();
    else this.socket.resume();
  }
}

/** Just after the first empty line. A line end at the very start counts, as the line before may have come earlier. */
function possibleEndOfHead(bytes: Buffer): number {
  for (let at = bytes.indexOf(LF); at >= 0; at = bytes.indexOf(LF, at + 1)) {
    const before = bytes[at - 1] === CR ? at - 2 : at - 1;
    if (before >= 0 && bytes[before] !== LF) continue;
    // Taking further empty lines along keeps a flood of them cheap.
    while (bytes[at] === LF || bytes[at] === CR) at++;
    return at;
  }
  return bytes.length;
}
