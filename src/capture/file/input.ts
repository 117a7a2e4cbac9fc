import { createReadStream, fstatSync, statSync } from 'node:fs';
import { errorCode, errorMessage, UsageError, UserError } from '../../base/errors.js';
import { formatBytes, formatShare } from '../../base/format.js';

const CHUNK_BYTES = 256 * 1024;
const REDRAW_MS = 200;
const ERASE_LINE = '\r\x1b[K';
const PROBLEMS: Record<string, string> = {
  ENOENT: 'no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission denied',
};

export const STANDARD_INPUT = '-';

export const nameOfInput = (path: string): string => (path === STANDARD_INPUT ? 'standard input' : path);

/** The bytes of a file or of standard input, with a line of progress if standard error is a terminal. */
export async function* readInput(path: string): AsyncGenerator<Buffer> {
  const isPiped = path === STANDARD_INPUT;
  if (isPiped && process.stdin.isTTY) throw new UsageError('name a capture file, or pipe one to standard input');
  const progress = process.stderr.isTTY ? new Progress() : undefined;
  try {
    const stats = isPiped ? fstatSync(process.stdin.fd) : statSync(path);
    for await (const chunk of isPiped ? process.stdin : createReadStream(path, { highWaterMark: CHUNK_BYTES })) {
      progress?.add((chunk as Buffer).length, stats.isFile() ? stats.size : undefined);
      yield chunk as Buffer;
    }
  } catch (error) {
    throw new UserError(`cannot read ${nameOfInput(path)}: ${PROBLEMS[errorCode(error) ?? ''] ?? errorMessage(error)}`);
  } finally {
    if (progress) process.stderr.write(ERASE_LINE);
  }
}

class Progress {
  private readonly startedAt = performance.now();
  private drawnAt = -Infinity;
  private bytes = 0;

  add(bytes: number, size: number | undefined): void {
    const now = performance.now();
    this.bytes += bytes;
    if (now - this.drawnAt < REDRAW_MS) return;
    this.drawnAt = now;
    const done = size ? `${formatShare(this.bytes, size)} of ${formatBytes(size)}` : formatBytes(this.bytes);
    const perSecond = (1000 * this.bytes) / Math.max(REDRAW_MS, now - this.startedAt);
    process.stderr.write(`${ERASE_LINE}Replaying: ${done}, ${formatBytes(perSecond)}/s`);
  }
}
