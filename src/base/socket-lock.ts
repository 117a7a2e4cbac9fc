// A lock that is a listening socket. The system ends it with the process, so no crash leaves it held, and no file's
// time is needed to tell.
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { errorCode } from './errors.js';

const MAX_WAITERS = 64;
const MAX_WORD_BYTES = 4096;
const ignore = (): void => undefined;

export class SocketLock {
  private readonly waiters = new Set<Socket>();

  constructor(private readonly server: Server) {
    server.maxConnections = MAX_WAITERS;
    server.on('error', ignore).unref();
    server.on('connection', (waiter) => {
      this.waiters.add(waiter);
      waiter.on('error', ignore).on('close', () => this.waiters.delete(waiter));
      waiter.resume().unref();
    });
  }

  /** Those who wait for the lock get `lastWord`. */
  release(lastWord = ''): void {
    this.server.close();
    for (const waiter of this.waiters) waiter.end(lastWord);
  }
}

/** A name that needs no disk, on the systems that have such names. */
export function kernelName(id: string): string | undefined {
  if (process.platform === 'win32') return `\\\\.\\pipe\\${id}`;
  // Node 20 pads a short abstract name and later versions do not, so this one fills the field.
  return process.platform === 'linux' ? `\0${id}`.padEnd(108, '-') : undefined;
}

/** `name` is a `kernelName` or a path. It is `unavailable` on a disk that holds no sockets, for one. */
export async function tryLock(name: string): Promise<SocketLock | 'inUse' | 'unavailable'> {
  const outcome = await listenAt(name);
  if (outcome !== 'inUse' || !name.startsWith('/') || (await answers(name))) return outcome;
  // The file is from a process that has died.
  return rm(name, { force: true }).then(
    () => listenAt(name),
    () => 'unavailable',
  );
}

/** Resolves once the holder has let go or died, with its last word if it had one. */
export async function waitForRelease(name: string, signal: AbortSignal): Promise<string> {
  let word = '';
  const socket = connect(name).setEncoding('utf8').on('error', ignore);
  const hangUp = (): void => void socket.destroy();
  socket.on('data', (text: string) => (word += text).length > MAX_WORD_BYTES && hangUp());
  signal.addEventListener('abort', hangUp);
  if (signal.aborted) hangUp();
  await new Promise((resolve) => socket.on('close', resolve));
  signal.removeEventListener('abort', hangUp);
  signal.throwIfAborted();
  return word;
}

async function listenAt(name: string): ReturnType<typeof tryLock> {
  const server = createServer();
  const lock = new SocketLock(server);
  return once(server.listen(name), 'listening').then(
    () => lock,
    (error: unknown) => (errorCode(error) === 'EADDRINUSE' ? 'inUse' : 'unavailable'),
  );
}

function answers(path: string): Promise<boolean> {
  const socket = connect(path);
  return once(socket, 'connect').then(
    () => (socket.destroy(), true),
    () => false,
  );
}
