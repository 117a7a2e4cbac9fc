// Keeps two runs of one download apart.
import { createHash } from 'node:crypto';
import { closeSync, lstatSync, mkdirSync, openSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { kernelName, tryLock } from '../../base/socket-lock.js';

const SOCKET_NAME = 'socket';
/** Linux's flag for a descriptor that only stands for a path, and so needs no right to read. */
const O_PATH = 0o10000000;

type Release = (lastWord?: string) => void;

export interface Claim {
  /** The name of the lock, if it is another run that holds the folder. It stays valid until `release`. */
  heldAt?: string;
  release: Release;
}

/**
 * Makes a download's folder and locks it. The first lock needs nothing of the download's disk. The second, a file in
 * the folder, also shows to a run in another container.
 */
export async function claimFolder(folder: string): Promise<Claim> {
  const undo: Release[] = [];
  const release: Release = (lastWord) => undo.splice(0).forEach((step) => step(lastWord));
  const hold = (path: string): number => {
    const descriptor = openSync(path, O_PATH);
    undo.unshift(() => closeSync(descriptor));
    return descriptor;
  };
  const isFree = async (name: string): Promise<boolean> => {
    const lock = await tryLock(name);
    if (typeof lock !== 'string') undo.unshift((lastWord) => lock.release(lastWord));
    return lock !== 'inUse';
  };
  const isLinux = process.platform === 'linux';
  try {
    const out = dirname(folder);
    mkdirSync(out, { recursive: true });
    // On FAT a folder keeps its inode number only while it is open.
    if (isLinux) hold(out);
    const { dev, ino } = statSync(out, { bigint: true });
    const hash = createHash('sha1').update(`${dev}:${ino}:${basename(folder)}`);
    const id = `osqh-get-${hash.digest('hex').slice(0, 24)}`;
    const name = kernelName(id) ?? join(tmpdir(), id);
    if (!(await isFree(name))) return { heldAt: name, release };

    mkdirSync(folder, { recursive: true });
    if (lstatSync(folder).isSymbolicLink()) throw new Error(`${folder} is a symbolic link`);
    if (!isLinux) return { release };
    // A socket's path may have only 107 bytes, which a path through a descriptor never exceeds.
    const file = `/proc/self/fd/${hold(folder)}/${SOCKET_NAME}`;
    return (await isFree(file)) ? { release } : { heldAt: file, release };
  } catch (error) {
    release();
    throw error;
  }
}
