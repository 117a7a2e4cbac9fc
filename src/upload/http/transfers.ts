import type { ServerResponse } from 'node:http';
import type { Clock } from '../../base/clock.js';
import { emptyTally } from '../../base/tally.js';
import { TokenBucket } from '../../base/token-bucket.js';
import type { QueueProtocol } from '../../wire/queue-headers.js';
import { CHUNK_BYTES, FileChanged, type FileReader, type SharedFile } from '../library/shared-file.js';
import type { ByteRange } from './byte-range.js';

/** A client that takes no chunk for this long loses its slot. */
const STALL_MS = 180_000;
const CAPPED_CHUNKS_PER_SECOND = 20;
/** Stands in for the speed of the line while there is no cap and little has been measured. */
const ASSUMED_BYTES_PER_SECOND = 64 * 1024;

const ENDINGS = ['completed', 'aborted', 'stalled', 'fileChanged', 'readError'] as const;
type Ending = (typeof ENDINGS)[number];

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
  sentBytes = 0;
  private readonly cap: TokenBucket | undefined;
  private readonly chunkBytes: number = CHUNK_BYTES;

  /** A `rate` of 0 is no cap. */
  constructor(
    private readonly clock: Clock,
    private readonly rate: number,
  ) {
    if (rate === 0) return;
    this.chunkBytes = Math.min(CHUNK_BYTES, Math.ceil(rate / CAPPED_CHUNKS_PER_SECOND));
    // The burst makes up for timers that fire late.
    this.cap = new TokenBucket(rate, (2 * rate) / CAPPED_CHUNKS_PER_SECOND, clock.now());
  }

  /** Seconds until the upload nearest its end is done, plus those for `bytesAhead` at the full rate. */
  estimateWait(bytesAhead: number): number {
    let measured = 0;
    let leastLeft = this.running.size === 0 ? 0 : Infinity;
    for (const transfer of this.running) {
      measured += bytesPerSecond(transfer, this.clock.now());
      leastLeft = Math.min(leastLeft, transfer.range.end - transfer.range.start - transfer.sentBytes);
    }
    return (leastLeft * this.running.size + bytesAhead) / (this.rate || Math.max(measured, ASSUMED_BYTES_PER_SECOND));
  }

  /** Whether the whole range was sent. Rejects when the file cannot be read. The caller ends the response. */
  async send(transfer: Transfer, reader: FileReader, response: ServerResponse): Promise<boolean> {
    this.running.add(transfer);
    let ending: Ending = 'readError';
    try {
      ending = await this.pump(transfer, reader, response);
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
  async sendOther(body: AsyncIterable<Buffer>, response: ServerResponse): Promise<boolean> {
    for await (const bytes of body) {
      for (let at = 0; at < bytes.length; at += this.chunkBytes) {
        if (await this.write(response, bytes.subarray(at, at + this.chunkBytes))) return false;
      }
    }
    return true;
  }

  private async pump(transfer: Transfer, reader: FileReader, response: ServerResponse): Promise<Ending> {
    for await (const chunk of reader.chunks(transfer.range.start, transfer.range.end, this.chunkBytes)) {
      const ending = await this.write(response, chunk);
      if (ending) return ending;
      transfer.sentBytes += chunk.length;
      this.sentBytes += chunk.length;
    }
    return 'completed';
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
      const waitMs = this.cap?.borrow(chunk.length, this.clock.now()) ?? 0;
      const pause = waitMs > 0 ? this.clock.after(waitMs, write) : undefined;
      const stall = this.clock.after(waitMs + STALL_MS, () => settle('stalled'));
      socket.once('close', onClose);
      if (!pause) write();
    });
  }
}
