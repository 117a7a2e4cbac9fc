import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { formatDuration } from '../../base/format.js';
import { familyOf, type HostPort } from '../../wire/address.js';

export const SILENCE_MS = { dialling: 15_000, reading: 60_000 };
const READ_BYTES = 256 * 1024;

export interface DialOptions {
  tls?: boolean;
  /** The local address to dial from, where its family fits. */
  from?: string | undefined;
}

/** A socket that is read on demand. A chunk is valid only until the next read. */
export class Inflow {
  private chunks: Buffer[] = [];
  private failure: Error | undefined;
  private wake: (() => void) | undefined;

  constructor(readonly socket: Socket) {
    const wake = (): void => this.wake?.();
    socket.on('connect', wake).on('close', wake);
    socket.on('error', (error) => (this.failure = error));
    socket.on('timeout', () => socket.destroy(new Error(`silent for ${formatDuration(socket.timeout ?? 0)}`)));
    socket.on('data', (chunk: Buffer) => {
      socket.pause();
      this.arrive(chunk);
    });
  }

  static dial({ host, port }: HostPort, { tls, from }: DialOptions): Inflow {
    if (tls) return new Inflow(connectTls({ host, port, servername: isIP(host) ? undefined : host }));
    // Reading into one buffer, over and over, spares a copy and a collection of every byte. Returning false pauses.
    const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
    const callback = (length: number): boolean => {
      inflow.arrive(buffer.subarray(0, length));
      return false;
    };
    const localAddress = from !== undefined && familyOf(from) === familyOf(host) ? from : undefined;
    const inflow = new Inflow(connect({ host, port, localAddress, noDelay: true, onread: { buffer, callback } }));
    return inflow;
  }

  async established(): Promise<void> {
    while (this.socket.connecting && !this.socket.destroyed) await this.event(SILENCE_MS.dialling);
    if (this.socket.destroyed) throw this.failure ?? new Error('closed the connection');
  }

  /** Undefined once the other side has closed in good order. */
  async read(most: number): Promise<Buffer | undefined> {
    while (this.chunks.length === 0) {
      if (this.failure) throw this.failure;
      if (this.socket.destroyed) return undefined;
      this.socket.resume();
      await this.event(SILENCE_MS.reading);
    }
    const chunk = this.chunks.shift()!;
    this.unread(chunk.subarray(most));
    return chunk.subarray(0, most);
  }

  /** Like `read`, where a close would be a fault. */
  async need(most: number): Promise<Buffer> {
    const chunk = await this.read(most);
    if (!chunk) throw new Error('closed the connection');
    return chunk;
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.chunks.unshift(bytes);
  }

  /** Drops what was not read, and listens on, so that a close is noticed. */
  rest(): void {
    this.chunks = [];
    this.socket.resume();
  }

  close(): void {
    this.failure ??= new Error('closed the connection');
    this.chunks = [];
    this.socket.destroy();
  }

  private arrive(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.wake?.();
  }

  /** The time limit runs only while something is expected: a queued connection is silent for minutes. */
  private async event(limitMs: number): Promise<void> {
    this.socket.setTimeout(limitMs);
    await new Promise<void>((resolve) => (this.wake = resolve));
    this.socket.setTimeout(0);
  }
}
