// Keeps out a run that the socket lock cannot see: one in another container, or on another machine that shares the disk.
import { randomUUID } from 'node:crypto';
import { readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { every, SystemClock } from '../../base/clock.js';
import { errorCode } from '../../base/errors.js';
import { sleep } from '../waiting.js';

const OWNER_NAME = 'owner';
/** The owner counts up in the file, since FAT keeps a file's time too coarsely to show a sign of life. */
export const BEAT = { everyMs: 1000, missedMs: 5000 };

function readOrUndefined(path: string): string | undefined {
  try {
    return readFileSync(path, 'latin1');
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Runs that have the same reach see each other's socket locks. */
function reachOfSockets(): string {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim() + readlinkSync('/proc/self/ns/net');
  } catch {
    return encodeURIComponent(hostname());
  }
}

export class OwnerFile {
  private readonly path: string;
  private readonly reach = `${reachOfSockets()} `;
  private readonly mark = `${this.reach}${randomUUID()} `;
  private beats = 0;
  /** The other run lives in real time, whatever clock the download has. */
  private readonly clock = new SystemClock(() => undefined);

  constructor(
    folder: string,
    /** With the socket lock held, an owner within reach must be dead. */
    private readonly holdsSocket: boolean,
  ) {
    this.path = join(folder, OWNER_NAME);
  }

  /** False if a run out of reach has the folder. */
  take(): boolean {
    if (this.holdsSocket && readOrUndefined(this.path)?.startsWith(this.reach)) rmSync(this.path);
    try {
      this.write('wx');
      return true;
    } catch (error) {
      if (errorCode(error) === 'EEXIST') return false;
      // An empty file would pass for another run's.
      rmSync(this.path, { force: true });
      throw error;
    }
  }

  /** Resolves once that run has left, or has stopped counting. */
  async outwait(signal: AbortSignal): Promise<void> {
    for (let last, stillMs = 0; stillMs < BEAT.missedMs;) {
      const text = readOrUndefined(this.path);
      if (text === undefined) return;
      stillMs = text === last ? stillMs + BEAT.everyMs : 0;
      last = text;
      if (stillMs < BEAT.missedMs) await sleep(this.clock, BEAT.everyMs, signal);
      signal.throwIfAborted();
    }
    rmSync(this.path, { force: true });
  }

  get isOurs(): boolean {
    try {
      return readOrUndefined(this.path)?.startsWith(this.mark) ?? false;
    } catch {
      // A disk in trouble is no sign of another run, and the download will meet that trouble by itself.
      return true;
    }
  }

  /** Counts until the function that it returns is called. `onLost` hears that the folder has been taken or removed. */
  keep(onLost: () => void): () => void {
    every(this.clock, BEAT.everyMs, () => {
      if (!this.isOurs) return onLost();
      try {
        this.write('r+');
      } catch {
        // As in `isOurs`.
      }
    });
    return () => {
      this.clock.stop();
      try {
        if (this.isOurs) rmSync(this.path);
      } catch {
        // The next run takes the file for that of a run that has died.
      }
    };
  }

  private write(flag: string): void {
    writeFileSync(this.path, `${this.mark}${this.beats++}\n`, { flag });
  }
}
