import { fstatSync, write } from 'node:fs';
import { Writable } from 'node:stream';
import { errorCode } from '../base/errors.js';

const RETRY_MS = 1000;

export type LogOutput = Writable & { isTTY?: boolean; hasColors?(): boolean };

interface TerminalHandle {
  fd?: number;
  setBlocking?(blocking: boolean): void;
}

/**
 * Standard output, in a form that never blocks. Node writes to a file or a terminal synchronously, so a slow disk,
 * Ctrl-S or a stalled SSH session would freeze the node.
 */
export function openLogOutput(): LogOutput {
  const { stdout } = process;
  if (!stdout.isTTY) return isPipe(stdout.fd) ? stdout : new ThreadedOutput(stdout.fd);
  const handle = (stdout as { _handle?: TerminalHandle })._handle;
  // Node opens the terminal again for itself, unless it is another user's. Then the shell shares this descriptor's mode.
  if (handle?.setBlocking && handle.fd !== stdout.fd) return (handle.setBlocking(false), stdout);
  return Object.assign(new ThreadedOutput(stdout.fd), { isTTY: true, hasColors: () => stdout.hasColors() });
}

function isPipe(fd: number): boolean {
  const stats = fstatSync(fd);
  return stats.isFIFO() || stats.isSocket();
}

/** Writes on the thread pool. What fails, as on a full disk, is tried again: it emits `failing`, and then `recovered`. */
export class ThreadedOutput extends Writable {
  private isFailing = false;

  constructor(
    private readonly fd: number,
    private readonly retryMs = RETRY_MS,
  ) {
    super();
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    this.writeAll(Buffer.concat(chunks.map(({ chunk }) => chunk)), done);
  }

  private writeAll(bytes: Buffer, done: () => void): void {
    write(this.fd, bytes, (error, written) => {
      const isFailing = error !== null && errorCode(error) !== 'EAGAIN';
      if (isFailing !== this.isFailing) this.emit(isFailing ? 'failing' : 'recovered', error);
      this.isFailing = isFailing;
      if (error) setTimeout(() => this.writeAll(bytes, done), this.retryMs).unref();
      else if (written < bytes.length) this.writeAll(bytes.subarray(written), done);
      else done();
    });
  }
}
