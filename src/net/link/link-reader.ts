import type { Socket } from 'node:net';
import type { Clock } from '../../base/clock.js';
import { onNextTurn } from '../../base/next-turn.js';
import { TokenBucket } from '../../base/token-bucket.js';
import { FrameReader } from '../../wire/frame-reader.js';
import { INFLATE_SLICE, type Inflater } from '../../wire/inflater.js';
import type { TcpMeter } from '../caps/tcp-meter.js';

/** After this many inflated bytes, a link lets the others have their turn. One slice may overshoot it by 1 MiB. */
export const BYTES_PER_TURN = 64 * 1024;
/** Inflated bytes for each link: a rate a second, then a burst. Past them, reading pauses. */
export const READ_RATE = [4 * 1024 * 1024, 16 * 1024 * 1024] as const;

export interface ReaderOptions {
  clock: Clock;
  /** Undefined for a link that is not deflated. The reader closes it. */
  inflater: Inflater | undefined;
  socketBytes: { read: number };
  meter: TcpMeter | undefined;
  /** Gets a view that it may change, and must copy what it keeps. */
  onMessage: (message: Buffer) => void;
  onRead: (reader: LinkReader) => void;
  onThrottled: () => void;
  /** The stream cannot be followed any further. */
  onError: (error: unknown) => void;
}

/** The receiving half of a link: read, inflate, cut into messages, and never for too long at a time. */
export class LinkReader {
  private readonly inflater: Inflater | undefined;
  private readonly frames: FrameReader;
  private readonly rate: TokenBucket;
  /** Since it last let the others have their turn, which may be many reads ago. */
  private bytesThisTurn = 0;
  /** What has been read, and waits for the link's next turn. Set for as long as reading is paused. */
  private backlog: Buffer | undefined;
  private closed = false;
  private afterBacklog: (() => void) | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly options: ReaderOptions,
  ) {
    this.inflater = options.inflater;
    this.frames = new FrameReader(options.onMessage);
    this.rate = new TokenBucket(...READ_RATE, options.clock.now());
  }

  start(): void {
    this.socket.on('data', (chunk: Buffer) => this.onChunk(chunk)).resume();
  }

  /** Runs `action` once all that was read has been handled: a socket reports its end even while we hold a backlog. */
  whenIdle(action: () => void): void {
    if (this.backlog) this.afterBacklog ??= action;
    else action();
  }

  /** Whatever still arrives is thrown away. Leaving it unread would make the kernel reset the link, and lose our Bye. */
  close(): void {
    this.closed = true;
    this.inflater?.close();
    this.socket.resume();
  }

  private onChunk(chunk: Buffer): void {
    this.options.socketBytes.read += chunk.length;
    this.options.meter?.count('received', chunk.length);
    this.options.onRead(this);
    if (this.closed) return;
    // TLS goes on to the end of what it has decrypted, even when paused.
    if (this.backlog) this.backlog = Buffer.concat([this.backlog, chunk]);
    else this.consume(chunk);
  }

  private consume(chunk: Buffer): void {
    const { inflater } = this;
    const sliceLength = inflater ? INFLATE_SLICE : BYTES_PER_TURN;
    try {
      for (let at = 0; at < chunk.length && !this.closed; at += sliceLength) {
        if (this.bytesThisTurn >= BYTES_PER_TURN) return this.yieldTurn(chunk.subarray(at));
        const slice = chunk.length <= sliceLength ? chunk : chunk.subarray(at, at + sliceLength);
        const bytes = inflater ? inflater.inflate(slice) : slice;
        // Empty blocks inflate to nothing, but are not free.
        this.bytesThisTurn += Math.max(bytes.length, slice.length);
        this.frames.push(bytes);
      }
    } catch (error) {
      this.options.onError(error);
    }
  }

  private yieldTurn(rest: Buffer): void {
    const { clock, onThrottled } = this.options;
    const waitMs = this.rate.borrow(this.bytesThisTurn, clock.now());
    this.bytesThisTurn = 0;
    this.backlog = rest;
    this.socket.pause();
    const resume = (): void => {
      const backlog = this.backlog!;
      this.backlog = undefined;
      this.consume(backlog);
      if (this.backlog) return;
      this.socket.resume();
      this.afterBacklog?.();
    };
    if (waitMs === 0) return onNextTurn(resume);
    onThrottled();
    clock.after(waitMs, resume);
  }
}
