import { createHash } from 'node:crypto';
import { mkdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCode, errorMessage, UserError } from '../base/errors.js';
import { kernelName, type SocketLock, tryLock } from '../base/socket-lock.js';

/** The shortest `sun_path` among the platforms. A longer path would be cut short without a word. */
const MAX_SOCKET_PATH = 103;

export interface FolderLock {
  release(): void;
}

/** Makes the folder if need be. One that cannot be made or written to is no error: the node runs from memory. */
export async function lockDataFolder(folder: string): Promise<FolderLock> {
  const held: SocketLock[] = [];
  const release = (): void => held.splice(0).forEach((lock) => lock.release());
  for (const name of await lockNames(folder)) {
    const outcome = await tryLock(name);
    if (outcome === 'inUse') {
      release();
      const message = `another node is using the data folder ${folder}; stop it, or choose another --data-dir`;
      throw Object.assign(new UserError(message), { code: 'EADDRINUSE' });
    }
    if (outcome !== 'unavailable') held.push(outcome);
  }
  return { release };
}

/**
 * A name in the kernel needs no disk, and settles a race between two starts. A socket file also shows to a node in
 * another container, and is all that macOS has.
 */
async function lockNames(folder: string): Promise<string[]> {
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
  } catch (error) {
    if (errorCode(error) !== 'EEXIST' && errorCode(error) !== 'ENOTDIR') return [];
    throw new UserError(
      `the data folder ${folder} is not a folder (${errorMessage(error)}); choose another --data-dir`,
    );
  }
  const path = await realpath(folder);
  const { dev, ino } = await stat(path);
  const id = `osqh-${createHash('sha256').update(`${dev}:${ino}:${path}`).digest('hex')}`;
  const file = join(path, 'lock');
  const takesFile = process.platform !== 'win32' && Buffer.byteLength(file) <= MAX_SOCKET_PATH;
  return [kernelName(id) ?? [], takesFile ? file : []].flat();
}
