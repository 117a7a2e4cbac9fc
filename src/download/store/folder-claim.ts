// Keeps two runs of one download apart.
import { createHash } from 'node:crypto';
import { closeSync, lstatSync, mkdirSync, openSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { kernelName, tryLock, waitForRelease } from '../../base/socket-lock.js';
import { OwnerFile } from './owner-file.js';

/** Linux's flag for a descriptor that only stands for a path, and so needs no right to read. */
const O_PATH = 0o10000000;

export interface Claim {
  /** Set if it is another run that has the folder. Resolves when that has gone, with its last word if it had one. */
  wait?: (signal: AbortSignal) => Promise<string | void>;
  /** Whether the folder has been ours all along. */
  isKept(): boolean;
  /** Must be called in either case. Those who wait get `lastWord`. */
  release: (lastWord?: string) => void;
}

/** Makes a download's folder and locks it. */
export async function claimFolder(folder: string, onLost: () => void = () => undefined): Promise<Claim> {
  const undo: Claim['release'][] = [];
  const release: Claim['release'] = (lastWord) => undo.splice(0).forEach((step) => step(lastWord));
  const refusal = (wait: NonNullable<Claim['wait']>): Claim => ({ wait, release, isKept: () => false });
  try {
    const out = dirname(folder);
    mkdirSync(out, { recursive: true });
    if (process.platform === 'linux') {
      // On FAT a folder keeps its inode number only while it is open.
      const descriptor = openSync(out, O_PATH);
      undo.unshift(() => closeSync(descriptor));
    }
    const name = lockNameOf(folder);
    const lock = await tryLock(name);
    if (lock === 'inUse') return refusal((signal) => waitForRelease(name, signal));
    if (lock !== 'unavailable') undo.unshift((lastWord) => lock.release(lastWord));

    mkdirSync(folder, { recursive: true });
    if (lstatSync(folder).isSymbolicLink()) throw new Error(`${folder} is a symbolic link`);
    const owner = new OwnerFile(folder, lock !== 'unavailable');
    if (!owner.take()) return refusal((signal) => owner.outwait(signal));
    undo.unshift(owner.keep(onLost));
    return { release, isKept: () => owner.isOurs };
  } catch (error) {
    release();
    throw error;
  }
}

/** The same for every path that leads to the folder, and never on its disk, which may hold no sockets. */
function lockNameOf(folder: string): string {
  const { dev, ino } = statSync(dirname(folder), { bigint: true });
  const hash = createHash('sha1').update(`${dev}:${ino}:${basename(folder)}`);
  const id = `osqh-get-${hash.digest('hex').slice(0, 24)}`;
  return kernelName(id) ?? join(tmpdir(), id);
}
