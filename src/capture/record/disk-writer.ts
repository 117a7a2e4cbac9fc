import type { FileHandle } from 'node:fs/promises';
import type { Clock, Timer } from '../../base/clock.js';

/** The most that `kill -9` can cost a recording, on a disk that keeps up. */
export const WRITE_EVERY_MS = 100;
const BATCH_BYTES = 256 * 1024;

export type Disk = Pick<FileHandle, 'write' | 'truncate' | 'close'>;

/** Appends to a file in batches, one at a time, and never makes its caller wait. */
export class DiskWriter {
  writtenBytes = 0;
  /** Taken, and not yet on the disk. */
  backlogBytes = 0;
  private waiting: Buffer[] = [];
  private timer: Timer | undefined;
  private writing: Promise<void> | undefined;
  private hasFailed = false;

  /** After `onError`, which is called once at most, nothing more is written. */
  constructor(
    private readonly disk: Disk,
    private readonly clock: Clock,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** It keeps `block`. */
  append(block: Buffer): void {
    if (this.hasFailed) return;
    this.waiting.push(block);
    this.backlogBytes += block.length;
    if (this.writing) return;
    if (this.backlogBytes >= BATCH_BYTES) this.startWriting();
    else this.timer ??= this.clock.after(WRITE_EVERY_MS, () => this.startWriting());
  }

  /** Writes what waits. It never rejects. */
  async close(): Promise<void> {
    this.startWriting();
    await this.writing;
    await this.disk.close().catch((error: unknown) => this.fail(error));
  }

  private startWriting(): void {
    this.timer?.cancel();
    this.timer = undefined;
    if (this.waiting.length > 0) this.writing ??= this.writeAll();
  }

  private async writeAll(): Promise<void> {
    try {
      while (this.waiting.length > 0) {
        const batch = Buffer.concat(this.waiting);
        this.waiting = [];
        for (let at = 0; at < batch.length;) at += (await this.disk.write(batch, at)).bytesWritten;
        this.writtenBytes += batch.length;
        this.backlogBytes -= batch.length;
      }
    } catch (error) {
      // A full disk takes a part of the batch. Without that part, the file ends with a whole block.
      await this.disk.truncate(this.writtenBytes).catch(() => undefined);
      this.fail(error);
    }
    this.writing = undefined;
  }

  private fail(error: unknown): void {
    if (this.hasFailed) return;
    this.hasFailed = true;
    this.waiting = [];
    this.backlogBytes = 0;
    this.onError(error);
  }
}
