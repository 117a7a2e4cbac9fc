import { readFile, rename } from 'node:fs/promises';
import { errorCode, errorMessage, UserError } from './errors.js';
import type { Log } from './log.js';
import { replaceFile } from './replace-file.js';

export interface StateFormat<State extends object> {
  version: number;
  /** Checks stored fields of this or an earlier `version`, and throws if they are damaged. */
  read(stored: Record<string, unknown>): State;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A JSON file with a format version. A crash during a save leaves the old file whole. */
export class StateFile<State extends object> {
  private failing = false;
  private writing: Promise<boolean> | undefined;
  /** Only the newest text waits for the write under way, so a disk that hangs for days costs no memory. */
  private waiting: { text: string; saved: Promise<boolean> } | undefined;

  constructor(
    private readonly path: string,
    private readonly format: StateFormat<State>,
    private readonly log: Log,
  ) {}

  /** Undefined when there is no file, or when it was damaged and has been set aside. */
  async load(): Promise<State | undefined> {
    let text: string;
    try {
      text = await readFile(this.path, 'utf8');
    } catch (error) {
      if (errorCode(error) === 'ENOENT') return undefined;
      throw new UserError(`cannot read ${this.path}: ${errorMessage(error)}`, { cause: error });
    }
    try {
      return this.parse(text);
    } catch (error) {
      if (error instanceof UserError) throw error;
      await this.setAside(errorMessage(error));
      return undefined;
    }
  }

  /** Never rejects: a full or read-only disk is logged once, and the caller carries on from memory. */
  save(state: State): Promise<boolean> {
    const text = `${JSON.stringify({ version: this.format.version, ...state })}\n`;
    if (!this.writing) return this.start(text);
    this.waiting = { text, saved: this.waiting?.saved ?? this.writing.then(() => this.start(this.waiting!.text)) };
    return this.waiting.saved;
  }

  private start(text: string): Promise<boolean> {
    this.waiting = undefined;
    this.writing = this.write(text).finally(() => {
      if (!this.waiting) this.writing = undefined;
    });
    return this.writing;
  }

  private async write(text: string): Promise<boolean> {
    try {
      await replaceFile(this.path, text);
      this.failing = false;
    } catch (error) {
      if (!this.failing) this.log.warn({ file: this.path, reason: errorMessage(error) }, 'cannot save state');
      this.failing = true;
    }
    return !this.failing;
  }

  private parse(text: string): State {
    const stored: unknown = JSON.parse(text.replace(/^\uFEFF/, ''));
    if (!isRecord(stored) || typeof stored.version !== 'number') throw new Error('it has no format version');
    if (stored.version > this.format.version) {
      throw new UserError(
        `${this.path} was written by a newer osqh (format ${stored.version}): upgrade, or move it away`,
      );
    }
    return this.format.read(stored);
  }

  private async setAside(reason: string): Promise<void> {
    const keptAs = `${this.path}.damaged-${Date.now()}`;
    try {
      await rename(this.path, keptAs);
      this.log.warn({ file: this.path, keptAs, reason }, 'set a damaged state file aside');
    } catch (error) {
      this.log.warn({ file: this.path, reason, error: errorMessage(error) }, 'cannot set a damaged state file aside');
    }
  }
}
