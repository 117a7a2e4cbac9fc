import { createHash } from 'node:crypto';
import { type BigIntStats, constants } from 'node:fs';
import { type FileHandle, open, realpath } from 'node:fs/promises';
import { errorCode } from '../../base/errors.js';
import type { LocalFile } from '../../routing/queries/local-content.js';
import { toBase32 } from '../../wire/urn.js';
import type { Share } from './shares.js';

/** Hashing or writing this much holds the event loop for well under a millisecond. */
export const CHUNK_BYTES = 256 * 1024;

/** A file as the scan saw it. */
export interface FoundFile {
  share: Share;
  /** `SHARE/PATH`, as under `/files/`. */
  webPath: string;
  name: string;
  /** With every link resolved. */
  realPath: string;
  size: number;
  modifiedMs: number;
  fingerprint: string;
}

export interface SharedFile extends FoundFile, LocalFile {}

/** The file on disk is no longer the one that was scanned. */
export class FileChanged extends Error {
  constructor(readonly gone = false) {
    super(gone ? 'the file is gone' : 'the file has changed');
  }
}

/** Tag editors and `cp -p` keep the modification time, but nothing can keep the change time. */
export function fingerprintOf(stats: BigIntStats): string {
  return `${stats.size}:${stats.mtimeNs}:${stats.ctimeNs}`;
}

/** An open file that gives only the bytes which it had at the scan, or throws `FileChanged`. */
export class FileReader {
  private constructor(
    private readonly file: FoundFile,
    private readonly handle: FileHandle,
  ) {}

  static async open(file: FoundFile): Promise<FileReader> {
    let handle: FileHandle | undefined;
    try {
      // Since the scan, a folder on the way may have become a link, or the file a pipe that would block.
      if ((await realpath(file.realPath)) !== file.realPath) throw new FileChanged(true);
      handle = await open(file.realPath, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
      const reader = new FileReader(file, handle);
      await reader.check();
      return reader;
    } catch (error) {
      await handle?.close();
      throw ['ENOENT', 'ENOTDIR', 'ELOOP'].includes(errorCode(error) ?? '') ? new FileChanged(true) : error;
    }
  }

  /** Bytes from `start` up to `end`. Each chunk is overwritten by the next. */
  async *chunks(start: number, end: number, chunkBytes = CHUNK_BYTES): AsyncGenerator<Buffer> {
    const buffer = Buffer.allocUnsafe(Math.min(chunkBytes, end - start));
    for (let at = start; at < end;) {
      const { bytesRead } = await this.handle.read(buffer, 0, Math.min(buffer.length, end - at), at);
      await this.check();
      if (bytesRead === 0) throw new Error('the file is shorter than its size');
      at += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  private async check(): Promise<void> {
    if (fingerprintOf(await this.handle.stat({ bigint: true })) !== this.file.fingerprint) throw new FileChanged();
  }
}

/** The SHA-1 in base 32. */
export async function hashFile(
  file: FoundFile,
  signal: AbortSignal,
  onProgress: (bytes: number) => void,
): Promise<string> {
  const reader = await FileReader.open(file);
  try {
    const hash = createHash('sha1');
    for await (const chunk of reader.chunks(0, file.size)) {
      signal.throwIfAborted();
      hash.update(chunk);
      onProgress(chunk.length);
    }
    return toBase32(hash.digest());
  } finally {
    await reader.close();
  }
}
