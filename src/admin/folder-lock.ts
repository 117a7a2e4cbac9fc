// The lock is a listening socket. The system ends it with the process, so no crash leaves a folder locked.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, realpath, rm, stat } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { errorCode, errorMessage, UserError } from '../base/errors.js';
import { ignoreError } from '../net/sockets/sockets.js';

/** The shortest `sun_path` among the platforms. A longer path would be cut short without a word. */
const MAX_SOCKET_PATH = 103;

export interface FolderLock {
  release(): void;
}

/** Makes the folder if need be. One that cannot be made or written to is no error: the node runs from memory. */
export async function lockDataFolder(folder: string): Promise<FolderLock> {
  const held: Server[] = [];
  const release = (): void => held.splice(0).forEach((server) => server.close());
  for (const name of await lockNames(folder)) {
    const outcome = await take(name);
    if (outcome instanceof Error) {
      release();
      throw new UserError(`another node is using the data folder ${folder}; stop it, or choose another --data-dir`, {
        cause: outcome,
      });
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
  if (process.platform === 'win32') return [`\\\\.\\pipe\\${id}`];
  const files = [join(path, 'lock')].filter((file) => Buffer.byteLength(file) <= MAX_SOCKET_PATH);
  // Node 20 pads a short abstract name and later versions do not, so this one fills the field.
  return process.platform === 'linux' ? [`\0${id}`.padEnd(108, '-'), ...files] : files;
}

/** Gives the system's error if the name is in use. */
async function take(name: string, mayBeStale = name.startsWith('/')): Promise<Server | Error | 'unavailable'> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(name), 'listening');
    return server.on('error', ignoreError).unref();
  } catch (error) {
    if (errorCode(error) !== 'EADDRINUSE') return 'unavailable';
    if (!name.startsWith('/') || (await answers(name))) return error as Error;
  }
  if (!mayBeStale) return 'unavailable';
  await rm(name).catch(ignoreError);
  return take(name, false);
}

async function answers(path: string): Promise<boolean> {
  const socket = connect(path);
  const connected = await once(socket, 'connect').then(
    () => true,
    () => false,
  );
  socket.destroy();
  return connected;
}
