import { type BigIntStats, constants } from 'node:fs';
import { type FileHandle, open, realpath } from 'node:fs/promises';
import { errorCode } from '../../base/errors.js';
import type { LocalFile } from '../../routing/queries/local-content.js';
import type { OfferedEntry } from '../index/entry.js';
import type { Disk } from './disk.js';

/** Writing this much holds the event loop for well under a millisecond. */
const CHUNK_BYTES = 256 * 1024;

/** A file on offer, as it was when it was looked up. */
export interface SharedFile extends LocalFile {
  /** `SHARE/PATH`, as under `/files/`. */
  webPath: string;
  modifiedMs: number;
  entry: OfferedEntry;
}

/** The file on disk is no longer the one that was hashed. */
export class FileChanged extends Error {
  constructor(readonly gone = false) {
    super(gone ? 'the file is gone' : 'the file has changed');
  }
}

/** The file cannot be vouched for until it has been read again, or its disk answers. */
export class NotYet extends Error {}

/** Resolves if the bytes of an open file are those that were hashed. Else it throws `FileChanged`. */
export type Guard = (stats: BigIntStats) => Promise<void>;

/** An open file that gives only the bytes which its guard vouches for. */
export class FileReader {
  private constructor(
    private readonly disk: Disk,
    private readonly handle: FileHandle,
    private readonly guard: Guard,
  ) {}

  static async open(disk: Disk, realPath: string, guard: Guard): Promise<FileReader> {
    try {
      return await disk.run(async () => {
        // Since the scan, a folder on the way may have become a link, or the file a pipe that would block.
        if ((await realpath(realPath)) !== realPath) throw new FileChanged(true);
        return new FileReader(
          disk,
          await open(realPath, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK),
          guard,
        );
      });
    } catch (error) {
      throw ['ENOENT', 'ENOTDIR', 'ELOOP'].includes(errorCode(error) ?? '') ? new FileChanged(true) : error;
    }
  }

  stat(): Promise<BigIntStats> {
    return this.disk.run(() => this.handle.stat({ bigint: true }));
  }

  /** Bytes from `start` up to `end`. Each chunk is overwritten by the next. */
  async *chunks(start: number, end: number): AsyncGenerator<Buffer> {
    const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, end - start));
    for (let at = start; at < end;) {
      const { bytesRead } = await this.disk.run(() =>
        this.handle.read(buffer, 0, Math.min(buffer.length, end - at), at),
      );
      await this.guard(await this.stat());
      if (bytesRead === 0) throw new Error('the file is shorter than its size');
      at += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }

  close(): Promise<void> {
    return this.disk.run(() => this.handle.close());
  }
}
