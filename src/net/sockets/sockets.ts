// Promises over a socket that is still in its handshake. Each rejects once the socket closes, so whoever sets a
// deadline only has to destroy it.
import { connect, type Socket } from 'node:net';
import type { Clock } from '../../base/clock.js';
import { errorReason } from '../../base/errors.js';
import { canonicalIp, type Endpoint } from '../../wire/address.js';
import { type HeaderBlock, HeaderReader } from '../../wire/handshake.js';
import { TooLarge } from '../../wire/malformed.js';
import { dialAddresses } from '../dialling/dial.js';
import { Refusal } from '../handshake/refusal.js';

export const ignoreError = (): void => undefined;

/** Undefined if the connection is already gone. */
export function remoteEndpoint({ remoteAddress, remotePort }: Socket): Endpoint | undefined {
  const ip = remoteAddress && canonicalIp(remoteAddress);
  return ip && remotePort ? { ip, port: remotePort } : undefined;
}

/** Waits for one event of the socket. */
export function nextEvent(socket: Socket, event: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (): void =>
      reject(new Refusal('closedEarly', socket.errored ? errorReason(socket.errored) : 'the connection was closed'));
    if (socket.destroyed) return fail();
    socket.once('close', fail).once(event, () => {
      socket.off('close', fail);
      resolve();
    });
  });
}

export async function nextChunk(socket: Socket): Promise<Buffer> {
  for (;;) {
    const chunk = socket.read() as Buffer | null;
    if (chunk) return chunk;
    if (socket.readableEnded) socket.destroy();
    await nextEvent(socket, 'readable');
  }
}

/** Reads one step of a handshake, and leaves what follows it in the socket. */
export async function readHeaderBlock(socket: Socket): Promise<HeaderBlock> {
  const reader = new HeaderReader();
  try {
    for (;;) {
      const result = reader.push(await nextChunk(socket));
      if (!result) continue;
      if (result.rest.length > 0) socket.unshift(result.rest);
      return result.block;
    }
  } catch (error) {
    throw error instanceof TooLarge ? new Refusal('handshakeTooLarge', error.message) : error;
  }
}

/** Runs `work`, and destroys the socket if that takes too long. */
export async function withDeadline<T>(clock: Clock, limitMs: number, socket: Socket, work: Promise<T>): Promise<T> {
  const deadline = clock.after(limitMs, () => socket.destroy(new Refusal('handshakeTimeout', 'no answer in time')));
  try {
    return await work;
  } catch (error) {
    // A TLS socket on top of this one sees only that it was closed, and not why.
    throw socket.errored instanceof Refusal ? socket.errored : error;
  } finally {
    deadline.cancel();
  }
}

export interface ConnectOptions {
  clock: Clock;
  localAddress?: string;
}

export async function openSocket(target: Endpoint, { clock, localAddress }: ConnectOptions): Promise<Socket> {
  const open = ({ ip, port }: Endpoint): Socket => connect({ host: ip, port, localAddress });
  return (await dialAddresses([target], { clock, open })).socket;
}
