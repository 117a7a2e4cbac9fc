import { once } from 'node:events';
import { constants, createReadStream, fstatSync, openSync, type Stats, statSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, errorMessage, UsageError, UserError } from '../../base/errors.js';
import { formatBytes, formatShare } from '../../base/format.js';
import { StatusLine } from '../status-line.js';
import type { CaptureInput } from './frame-source.js';

const CHUNK_BYTES = 256 * 1024;
const REDRAW_MS = 200;
/** Ctrl-C reaches tcpdump too, which then writes what it has buffered and closes the pipe. */
const LAST_WRITE_MS = 1000;
const PROBLEMS: Record<string, string> = {
  ENOENT: 'no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission denied',
  EBADF: 'it is closed, as it is under nohup; name a capture file',
};

export const STANDARD_INPUT = '-';

export interface InputOptions {
  /** Ends the inputs early. */
  signal?: AbortSignal;
  showsProgress?: boolean;
}

const nameOfInput = (path: string): string => (path === STANDARD_INPUT ? 'standard input' : path);

/**
 * The inputs that a command line names: standard input if it names none. Throws a `UserError` for one that is missing,
 * or is named twice.
 */
export function inputsOf(named: readonly string[], { signal, showsProgress }: InputOptions = {}): CaptureInput[] {
  const paths = named.length > 0 ? named : [STANDARD_INPUT];
  if (paths.includes(STANDARD_INPUT) && process.stdin.isTTY) {
    throw new UsageError('name a capture file, or pipe one to standard input');
  }
  const stats = paths.map(statsOf);
  const identities = stats.map(({ dev, ino }, index) => (ino ? `${dev} ${ino}` : paths[index]));
  const repeated = paths.find((_, index) => identities.indexOf(identities[index]) < index);
  if (repeated) throw new UsageError(`${nameOfInput(repeated)} is named twice`);
  const size = stats.every((one) => one.isFile()) ? stats.reduce((sum, one) => sum + one.size, 0) : undefined;
  const progress = showsProgress ? new Progress(size) : undefined;
  return paths.map((path, index) => ({
    name: nameOfInput(path),
    isFile: path !== STANDARD_INPUT && stats[index]!.isFile(),
    open: () => readInput(path, stats[index]!, signal, progress),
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

function openStream(path: string, stats: Stats): Readable {
  if (path === STANDARD_INPUT) return process.stdin;
  // Read as a file, a pipe that is silent or has no writer yet could not be given up.
  if (stats.isFIFO())
    return new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), writable: false });
  return createReadStream(path, { highWaterMark: CHUNK_BYTES });
}

async function* readInput(
  path: string,
  stats: Stats,
  signal: AbortSignal | undefined,
  progress: Progress | undefined,
): AsyncGenerator<Buffer> {
  const reading = new AbortController();
  let [bytes, wasEndedEarly] = [0, false];
  const endEarly = async (stream: Readable, stop: AbortSignal): Promise<void> => {
    if (!stop.aborted) await once(stop, 'abort', { signal: reading.signal });
    if (!stats.isFile()) await sleep(LAST_WRITE_MS, undefined, { signal: reading.signal });
    wasEndedEarly = true;
    stream.destroy();
  };
  try {
    const stream = openStream(path, stats);
    if (signal) endEarly(stream, signal).catch(() => undefined);
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      progress?.show(path, (bytes += chunk.length));
      yield chunk;
    }
  } catch (error) {
    if (!wasEndedEarly) throw cannotRead(path, error);
  } finally {
    reading.abort();
    progress?.line.erase();
  }
}

class Progress {
  readonly line = new StatusLine();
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
    this.line.show(`Replaying: ${done}, ${formatBytes(perSecond)}/s${size ? '' : '; Ctrl-C for the report'}`);
  }
}
