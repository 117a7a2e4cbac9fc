import type { Hash } from 'node:crypto';
import { closeSync, existsSync, openSync, readFileSync, statSync, writeFileSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Content } from '../content.js';
import { diskError } from './disk-error.js';
import { FileSet } from './file-set.js';
import { moveFormerFiles } from './former-files.js';

export const DATA_NAME = 'data';
export const MARKS_NAME = 'pieces';

/**
 * The pieces held, and their bytes. The marks file has a byte for each piece, set after the piece's data is written,
 * so a crash loses no whole piece. It is written out in full at the start, so a full disk cannot keep a mark from it.
 */
export class Store {
  readonly files: FileSet;
  /** 1 for each piece that is held. */
  readonly held: Uint8Array;
  heldCount = 0;
  heldBytes = 0;
  private readonly marks: number;

  /** With `resume`, `recover` must follow. */
  constructor(
    private readonly folder: string,
    readonly content: Content,
    resume: boolean,
  ) {
    const marksPath = join(folder, MARKS_NAME);
    this.files = new FileSet(join(folder, DATA_NAME), content, 'write');
    this.held = new Uint8Array(content.pieceCount);
    this.marks = this.onDisk(() => {
      if (resume) moveFormerFiles(join(folder, DATA_NAME), content);
      this.files.create(!resume);
      if (!existsSync(marksPath) || statSync(marksPath).size !== this.held.length) writeFileSync(marksPath, this.held);
      return openSync(marksPath, 'r+');
    });
  }

  get complete(): boolean {
    return this.heldCount === this.content.pieceCount;
  }

  /** Takes up the marked pieces, checking each as far as it can be checked. */
  async recover(signal: AbortSignal): Promise<void> {
    const { content, files } = this;
    const onDisk = content.pieceHashes ? content.length : statSync(files.pathOf(content.files[0]!)).size;
    for (const [piece, mark] of readFileSync(this.marks).entries()) {
      if (mark !== 1) continue;
      const expected = content.hashOf(piece);
      const end = content.startOf(piece + 1);
      const sound = expected ? expected.equals(await files.sha1(content.startOf(piece), end, signal)) : end <= onDisk;
      if (sound) this.count(piece);
      else this.writeMark(piece, 0);
    }
  }

  write(position: number, data: Uint8Array): void {
    this.onDisk(() => this.files.write(position, data));
  }

  read(position: number, length: number): Buffer {
    return this.onDisk(() => this.files.read(position, Buffer.allocUnsafe(length)));
  }

  feed(hash: Hash, start: number, end: number): Hash {
    return this.onDisk(() => this.files.feed(hash, start, end));
  }

  keep(piece: number): void {
    this.writeMark(piece, 1);
    this.count(piece);
  }

  /** Its bytes stay on the disk until they are written over. */
  release(piece: number): void {
    this.writeMark(piece, 0);
    this.held[piece] = 0;
    this.heldCount--;
    this.heldBytes -= this.content.sizeOf(piece);
  }

  close(): void {
    this.files.close();
    closeSync(this.marks);
  }

  private count(piece: number): void {
    this.held[piece] = 1;
    this.heldCount++;
    this.heldBytes += this.content.sizeOf(piece);
  }

  private writeMark(piece: number, mark: 0 | 1): void {
    this.onDisk(() => writeSync(this.marks, Uint8Array.of(mark), 0, 1, piece));
  }

  private onDisk<T>(action: () => T): T {
    try {
      return action();
    } catch (error) {
      throw diskError(dirname(this.folder), error);
    }
  }
}
