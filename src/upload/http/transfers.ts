import type { ServerResponse } from 'node:http';
import type { Clock } from '../../base/clock.js';
import { emptyTally } from '../../base/tally.js';
import { TokenBucket } from '../../base/token-bucket.js';
import type { QueueProtocol } from '../../wire/queue-headers.js';
import { FileChanged, type FileReader, type SharedFile } from '../library/shared-file.js';
import type { ByteRange } from './byte-range.js';

/** A client that takes no chunk for this long loses its slot. */
const STALL_MS = 180_000;
const CAPPED_CHUNKS_PER_SECOND = 20;
/** Stands in for the speed of the line while there is no cap and little has been measured. */
const ASSUMED_BYTES_PER_SECOND = 64 * 1024;

const ENDINGS = ['completed', 'aborted', 'stalled', 'fileChanged', 'readError'] as const;
type Ending = (typeof ENDINGS)[number];
type Body = AsyncIterable<Buffer> | Iterable<Buffer>;

export interface Transfer {
  ip: string;
  userAgent: string;
  protocol: QueueProtocol;
  file: SharedFile;
  range: ByteRange;
  startedAt: number;
  sentBytes: number;
}

export function bytesPerSecond({ sentBytes, startedAt }: Transfer, now: number): number {
  return Math.round((1000 * sentBytes) / Math.max(1000, now - startedAt));
}

/** The bodies being sent, under one rate cap. Each holds a single chunk in memory. */
export class Transfers {
  readonly running = new Set<Transfer>();
  readonly endings = emptyTally(ENDINGS);
  /** Of files. */
  sentBytes = 0;
  private cap: { rate: number; bucket: TokenBucket } | undefined;

  /** An `uploadRate` of 0 is no cap. It may change at any time. */
  constructor(
    private readonly clock: Clock,
    private readonly settings: { readonly uploadRate: number },
  ) {}

  /** Seconds until the upload nearest its end is done, plus those for `bytesAhead` at the full rate. */
  estimateWait(bytesAhead: number): number {
    let measured = 0;
    let leastLeft = this.running.size === 0 ? 0 : Infinity;
    for (const transfer of this.running) {
      measured += bytesPerSecond(transfer, this.clock.now());
      leastLeft = Math.min(leastLeft, transfer.range.end - transfer.range.start - transfer.sentBytes);
    }
    const rate = this.settings.uploadRate || Math.max(measured, ASSUMED_BYTES_PER_SECOND);
    return (leastLeft * this.running.size + bytesAhead) / rate;
  }

  /** Whether the whole range was sent. Rejects when the file cannot be read. The caller ends the response. */
  async send(transfer: Transfer, reader: FileReader, response: ServerResponse): Promise<boolean> {
    this.running.add(transfer);
    let ending: Ending = 'readError';
    try {
      ending = await this.pump(reader.chunks(transfer.range.start, transfer.range.end), response, (bytes) => {
        transfer.sentBytes += bytes;
        this.sentBytes += bytes;
      });
      return ending === 'completed';
    } catch (error) {
      if (error instanceof FileChanged) ending = 'fileChanged';
      throw error;
    } finally {
      this.running.delete(transfer);
      this.endings[ending]++;
    }
  }

  /** Sends a body that is not a file, under the same cap. Whether all of it was sent. */
  async sendOther(body: Body, response: ServerResponse): Promise<boolean> {
    return (await this.pump(body, response)) === 'completed';
  }

  private async pump(body: Body, response: ServerResponse, onSent?: (bytes: number) => void): Promise<Ending> {
    for await (const bytes of body) {
      for (let at = 0; at < bytes.length;) {
        const most = Math.ceil(this.settings.uploadRate / CAPPED_CHUNKS_PER_SECOND) || bytes.length;
        const chunk = bytes.subarray(at, (at += most));
        const ending = await this.write(response, chunk);
        if (ending) return ending;
        onSent?.(chunk.length);
      }
    }
    return 'completed';
  }

  /** Milliseconds until the cap lets `bytes` go. */
  private waitFor(bytes: number): number {
    const [rate, now] = [this.settings.uploadRate, this.clock.now()];
    if (rate === 0) return 0;
    // The burst makes up for timers that fire late.
    if (rate !== this.cap?.rate)
      this.cap = { rate, bucket: new TokenBucket(rate, (2 * rate) / CAPPED_CHUNKS_PER_SECOND, now) };
    return this.cap.bucket.borrow(bytes, now);
  }

  /** Waits for the cap, and then until the system has taken the chunk, whose memory is used again. */
  private write(response: ServerResponse, chunk: Buffer): Promise<Ending | undefined> {
    const { socket } = response.req;
    if (socket.destroyed) return Promise.resolve('aborted');
    return new Promise((resolve) => {
      const settle = (ending?: Ending): void => {
        pause?.cancel();
        stall.cancel();
        socket.off('close', onClose);
        resolve(ending);
      };
      const onClose = (): void => settle('aborted');
      const write = (): void => void response.write(chunk, (error) => settle(error ? 'aborted' : undefined));
      const waitMs = this.waitFor(chunk.length);
      const pause = waitMs > 0 ? this.clock.after(waitMs, write) : undefined;
      const stall = this.clock.after(waitMs + STALL_MS, () => settle('stalled'));
      socket.once('close', onClose);
      if (!pause) write();
    });
  }
}
