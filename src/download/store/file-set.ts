import { createHash, type Hash } from 'node:crypto';
import { closeSync, constants, fdatasync, mkdirSync, openSync, readSync, writeSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { LRUCache } from 'lru-cache';
import { nextTurn } from '../../base/next-turn.js';
import type { Content, ContentFile } from '../content.js';

const MAX_OPEN_FILES = 32;
const READ_BYTES = 1024 * 1024;
const FLUSH_EVERY_BYTES = 16 * 1024 * 1024;

/**
 * The files under `root` as one run of bytes. Reads and writes are synchronous: they only reach the page cache, a slow
 * disk holds the sockets back by itself, and a source that has lost a piece can have no write still under way.
 */
export class FileSet {
  private readonly descriptors = new LRUCache<ContentFile, number>({
    max: MAX_OPEN_FILES,
    dispose: (descriptor) => closeSync(descriptor),
  });
  private readonly borrowed = new Map<ContentFile, string>();
  private scratch: Buffer | undefined;
  private unflushed = 0;
  private flushing = false;
  private flushFailure: Error | undefined;

  constructor(
    private readonly root: string,
    readonly content: Content,
    private readonly access: 'read' | 'write',
  ) {}

  get stored(): ContentFile[] {
    return this.content.files.filter((file) => !file.padding);
  }

  pathOf(file: ContentFile): string {
    return join(this.root, ...file.path);
  }

  /** From here on `file` is read at `path`, where it is whole already, and is not written. */
  borrow(file: ContentFile, path: string): void {
    this.borrowed.set(file, path);
    this.descriptors.delete(file);
  }

  /** With `exclusive`, two names that the file system takes for the same one are an error. */
  create(exclusive: boolean): void {
    for (const file of this.stored) {
      mkdirSync(dirname(this.pathOf(file)), { recursive: true });
      closeSync(openSync(this.pathOf(file), exclusive ? 'wx' : 'a'));
    }
  }

  write(position: number, data: Uint8Array): void {
    for (let done = 0; done < data.length;) {
      const { file, at, length } = this.span(position + done, data.length - done);
      const isSkipped = file.padding || this.borrowed.has(file);
      done += isSkipped ? length : writeSync(this.descriptorOf(file), data, done, length, at);
      if (!isSkipped) this.flushBehind(file, length);
    }
  }

  /** What was never written reads as zeros. */
  read(position: number, into: Buffer): Buffer {
    for (let done = 0; done < into.length;) {
      const { file, at, length } = this.span(position + done, into.length - done);
      const got = file.padding ? 0 : readSync(this.descriptorOf(file), into, done, length, at);
      if (got === 0) into.fill(0, done, done + length);
      done += got || length;
    }
    return into;
  }

  feed(hash: Hash, start: number, end: number): Hash {
    for (let at = start; at < end; at += READ_BYTES) {
      this.scratch ??= Buffer.allocUnsafe(READ_BYTES);
      hash.update(this.read(at, this.scratch.subarray(0, Math.min(READ_BYTES, end - at))));
    }
    return hash;
  }

  /** Lets the event loop turn as it goes, so that Ctrl-C works. */
  async sha1(start: number, end: number, signal: AbortSignal): Promise<Buffer> {
    const hash = createHash('sha1');
    for (let at = start; at < end; at += READ_BYTES) {
      this.feed(hash, at, Math.min(end, at + READ_BYTES));
      await nextTurn();
      signal.throwIfAborted();
    }
    return hash.digest();
  }

  /** Whether a piece of a torrent has its hash. */
  async isSound(piece: number, signal: AbortSignal): Promise<boolean> {
    const { content } = this;
    return content.hashOf(piece)!.equals(await this.sha1(content.startOf(piece), content.startOf(piece + 1), signal));
  }

  /** Makes the data safe from a power cut, before a name vouches for it. */
  async flush(): Promise<void> {
    for (const file of this.stored) {
      const handle = await open(this.pathOf(file), 'r+');
      await handle.datasync().finally(() => handle.close());
    }
    if (this.flushFailure) throw this.flushFailure;
  }

  close(): void {
    this.descriptors.clear();
  }

  /** Keeps the disk busy while the network is, which leaves little for `flush` to wait for. */
  private flushBehind(file: ContentFile, written: number): void {
    this.unflushed += written;
    if (this.flushing || this.unflushed < FLUSH_EVERY_BYTES) return;
    const descriptor = openSync(this.pathOf(file), 'r+');
    this.unflushed = 0;
    this.flushing = true;
    fdatasync(descriptor, (error) => {
      this.flushing = false;
      this.flushFailure ??= error ?? undefined;
      closeSync(descriptor);
    });
  }

  private span(position: number, most: number): { file: ContentFile; at: number; length: number } {
    if (position >= this.content.length) throw new RangeError('past the end of the download');
    const file = this.content.fileAt(position);
    const at = position - file.offset;
    return { file, at, length: Math.min(most, file.length - at) };
  }

  private descriptorOf(file: ContentFile): number {
    let descriptor = this.descriptors.get(file);
    if (descriptor === undefined) {
      const borrowed = this.borrowed.get(file);
      const flags = this.access === 'write' && !borrowed ? constants.O_RDWR | constants.O_NOFOLLOW : constants.O_RDONLY;
      descriptor = openSync(borrowed ?? this.pathOf(file), flags);
      this.descriptors.set(file, descriptor);
    }
    return descriptor;
  }
}
