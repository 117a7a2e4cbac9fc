// A link moves a few dozen bytes at a time, and for so few, Node's streams cost more than the system calls under them.
// These go around the streams. They rely on Node's internals, so each checks for what it needs, and else does nothing.
import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';

interface SocketInternals {
  _handle?: { fd?: number; useUserBuffer?(buffer: Buffer): void } | null;
  [field: symbol]: unknown;
}

const handleOf = (socket: Socket): SocketInternals['_handle'] =>
  process.platform === 'win32' ? undefined : (socket as unknown as SocketInternals)._handle;

const readBuffer = Buffer.allocUnsafeSlow(65_536);

/**
 * From now on `onChunk` gets what is read, in place of the `data` event, and in a buffer that all sockets share. This is
 * the `onread` option of `net.connect`, which Node does not offer for a socket that exists. The stream must be empty.
 */
export function readDirectly(socket: Socket, onChunk: (chunk: Buffer) => void): void {
  const fields = Object.getOwnPropertySymbols(socket);
  const [buffer, callback] = ['kBuffer', 'kBufferCb'].map((name) => fields.find((field) => field.description === name));
  const handle = handleOf(socket);
  if (!buffer || !callback || !handle?.useUserBuffer) return;
  const internals = socket as unknown as SocketInternals;
  internals[buffer] = readBuffer;
  internals[callback] = (length: number): void => onChunk(readBuffer.subarray(0, length));
  handle.useUserBuffer(readBuffer);
}

/** Returns how many of the bytes the system took at once. The rest are for `socket.write`, which also reports errors. */
export function writeDirectly(socket: Socket, bytes: Buffer): number {
  const fd = 'encrypted' in socket ? undefined : handleOf(socket)?.fd;
  if (fd === undefined || fd < 0 || socket.writableLength > 0 || !socket.writable) return 0;
  try {
    return writeSync(fd, bytes, 0, bytes.length, null);
  } catch {
    return 0;
  }
}
