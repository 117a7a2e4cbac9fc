import { createReadStream, fstatSync, type Stats, statSync } from 'node:fs';
import { errorCode, errorMessage, UsageError, UserError } from '../../base/errors.js';
import { formatBytes, formatShare } from '../../base/format.js';
import type { CaptureInput } from './frame-source.js';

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

/**
 * The inputs that a command line names: standard input if it names none. A line of progress shows while they are read,
 * if standard error is a terminal. Throws a `UserError` for one that is missing, or is named twice.
 */
export function inputsOf(named: readonly string[]): CaptureInput[] {
  const paths = named.length > 0 ? named : [STANDARD_INPUT];
  if (paths.includes(STANDARD_INPUT) && process.stdin.isTTY) {
    throw new UsageError('name a capture file, or pipe one to standard input');
  }
  const stats = paths.map(statsOf);
  const identities = stats.map(({ dev, ino }, index) => (ino ? `${dev} ${ino}` : paths[index]));
  const repeated = paths.find((_, index) => identities.indexOf(identities[index]) < index);
  if (repeated) throw new UsageError(`${nameOfInput(repeated)} is named twice`);
  const size = stats.every((one) => one.isFile()) ? stats.reduce((sum, one) => sum + one.size, 0) : undefined;
  const progress = process.stderr.isTTY ? new Progress(size) : undefined;
  return paths.map((path, index) => ({
    name: nameOfInput(path),
    isFile: path !== STANDARD_INPUT && stats[index]!.isFile(),
    open: () => readInput(path, progress),
  }));
}

function statsOf(path: string): Stats {
  try {
    return path === STANDARD_INPUT ? fstatSync(process.stdin.fd) : statSync(path);
  } catch (error) {
    throw cannotRead(path, error);
  }
}

const cannotRead = (path: string, error: unknown): UserError =>
  new UserError(`cannot read ${nameOfInput(path)}: ${PROBLEMS[errorCode(error) ?? ''] ?? errorMessage(error)}`);

/** The bytes of a file or of standard input. */
export async function* readInput(path: string, progress?: Progress): AsyncGenerator<Buffer> {
  const stream = path === STANDARD_INPUT ? process.stdin : createReadStream(path, { highWaterMark: CHUNK_BYTES });
  let bytes = 0;
  try {
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      progress?.show(path, (bytes += chunk.length));
      yield chunk;
    }
  } catch (error) {
    throw cannotRead(path, error);
  } finally {
    if (progress) process.stderr.write(ERASE_LINE);
  }
}

class Progress {
  private readonly startedAt = performance.now();
  private drawnAt = -Infinity;
  /** By path, since the start of a file may be read twice. */
  private readonly bytesRead = new Map<string, number>();

  constructor(private readonly size: number | undefined) {}

  show(path: string, bytesOfPath: number): void {
    const now = performance.now();
    this.bytesRead.set(path, bytesOfPath);
    if (now - this.drawnAt < REDRAW_MS) return;
    this.drawnAt = now;
    const { size } = this;
    const bytes = [...this.bytesRead.values()].reduce((sum, count) => sum + count);
    const done = size ? `${formatShare(bytes, size)} of ${formatBytes(size)}` : formatBytes(bytes);
    const perSecond = (1000 * bytes) / Math.max(REDRAW_MS, now - this.startedAt);
    process.stderr.write(`${ERASE_LINE}Replaying: ${done}, ${formatBytes(perSecond)}/s`);
  }
}
