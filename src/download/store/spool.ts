import { randomUUID } from 'node:crypto';
import { appendFileSync, closeSync, createReadStream, openSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { diskError } from './disk-error.js';

export const SPOOL_PREFIX = 'stream-';

/** Holds a body whose size shows only at its end, since a store is made for a known size. */
export class Spool {
  length = 0;
  /** It stays on the disk, for the user to look at. */
  kept = false;
  readonly path: string;
  private readonly descriptor: number;

  constructor(private readonly folder: string) {
    this.path = join(folder, SPOOL_PREFIX + randomUUID().slice(0, 8));
    this.descriptor = this.onDisk(() => openSync(this.path, 'wx'));
  }

  write(chunk: Buffer): void {
    this.onDisk(() => appendFileSync(this.descriptor, chunk));
    this.length += chunk.length;
  }

  chunks(): AsyncIterable<Buffer> {
    return createReadStream(this.path, { highWaterMark: 1024 * 1024 });
  }

  close(): void {
    closeSync(this.descriptor);
    if (!this.kept) rmSync(this.path, { force: true });
  }

  private onDisk<T>(action: () => T): T {
    try {
      return action();
    } catch (error) {
      throw diskError(dirname(this.folder), error);
    }
  }
}
