import type { Socket } from 'node:net';
import type { HostPort } from '../../wire/address.js';
import { reach, silence, SILENCE_MS, type Way } from '../reach.js';

const READ_BYTES = 256 * 1024;

/** A socket that is read on demand. A chunk is valid only until the next read. */
export class Inflow {
  private chunks: Buffer[] = [];
  private failure: Error | undefined;
  private wake: (() => void) | undefined;

  constructor(readonly socket: Socket) {
    socket.on('close', () => this.wake?.());
    socket.on('error', (error) => (this.failure = error));
    socket.on('timeout', () => socket.destroy(silence(SILENCE_MS.reading)));
    socket.on('data', (chunk: Buffer) => {
      socket.pause();
      this.arrive(chunk);
    });
  }

  static async dial(server: HostPort, way: Way, signal: AbortSignal): Promise<Inflow> {
    if (way.tls || way.proxy) return new Inflow(await reach(server, way, signal));
    // Reading into one buffer, over and over, spares a copy and a collection of every byte. Returning false pauses.
    const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
    const callback = (length: number): boolean => {
      inflow.arrive(buffer.subarray(0, length));
      return false;
    };
    const inflow = new Inflow(await reach(server, { ...way, onread: { buffer, callback } }, signal));
    return inflow;
  }

  /** Undefined once the other side has closed in good order. */
  async read(most: number): Promise<Buffer | undefined> {
    while (this.chunks.length === 0) {
      if (this.failure) throw this.failure;
      if (this.socket.destroyed) return undefined;
      this.socket.resume();
      await this.event();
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
  private async event(): Promise<void> {
    this.socket.setTimeout(SILENCE_MS.reading);
    await new Promise<void>((resolve) => (this.wake = resolve));
    this.socket.setTimeout(0);
  }
}
