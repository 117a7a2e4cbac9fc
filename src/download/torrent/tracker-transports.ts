import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { unlessAborted } from '../../net/dialling/dial.js';
import { resolveAll } from '../../net/dialling/resolve.js';
import { familyOf, type Endpoint } from '../../wire/address.js';
import { TooLarge } from '../../wire/malformed.js';
import { hostOf } from '../http/urls.js';
import { WebClient } from '../http/web-client.js';
import { Unfit, Unreachable } from '../source-errors.js';
import type { Job } from '../source.js';
import { Bell, interruptible } from '../waiting.js';
import {
  announceUrl,
  encodeUdpAnnounce,
  encodeUdpConnect,
  parseHttpReply,
  parseUdpConnection,
  parseUdpReply,
  type Announce,
  type TrackerAnswer,
} from './announce.js';

const MAX_TRACKER_REPLY_BYTES = 256 * 1024;
const UDP_WAITS_MS = [2000, 4000];
const MAX_UDP_ADDRESSES = 4;

export function announceByHttp(url: URL, announce: Announce, signal: AbortSignal): Promise<TrackerAnswer> {
  const client = new WebClient(signal);
  const close = (): void => client.close();
  return interruptible(signal, close, async () => {
    const { connection, reply } = await client.get(announceUrl(url, announce), { Connection: 'close' });
    const { status } = reply;
    const chunks: Buffer[] = [];
    let size = 0;
    await connection.readBody(reply, (chunk) => {
      if ((size += chunk.length) > MAX_TRACKER_REPLY_BYTES) throw new TooLarge('it is too long');
      chunks.push(Buffer.from(chunk));
      return true;
    });
    const body = Buffer.concat(chunks);
    if (status === 200 || body.includes('14:failure reason'))
      return { ...parseHttpReply(body), trackerIp: connection.remoteIp };
    throw status >= 500 || status === 429 ? new Error(`answered ${status}`) : new Unfit(`answered ${status}`);
  }).finally(close);
}

export async function announceByUdp(
  url: URL,
  announce: Announce,
  job: Job,
  signal: AbortSignal,
): Promise<TrackerAnswer> {
  const tracker = hostOf(url, 0);
  if (tracker.port === 0) throw new Unfit('has no port');
  const addresses = await unlessAborted(resolveAll(tracker, { prefer: 4 }), signal);
  let firstFailure: unknown;
  // One at a time, since a tracker that heard twice would count us twice.
  for (const address of addresses.slice(0, MAX_UDP_ADDRESSES)) {
    try {
      return await announceAt(address, announce, job, signal);
    } catch (error) {
      if (error instanceof Unfit || signal.aborted) throw error;
      firstFailure ??= error;
    }
  }
  throw firstFailure;
}

async function announceAt(
  { ip: address, port }: Endpoint,
  announce: Announce,
  job: Job,
  signal: AbortSignal,
): Promise<TrackerAnswer> {
  const family = familyOf(address);
  const socket = createSocket(`udp${family}`);
  try {
    // A connected socket hears from the tracker alone, and learns at once of a closed port.
    socket.connect(port, address);
    await once(socket, 'connect');
    const connection = parseUdpConnection(await exchange(socket, encodeUdpConnect, job, signal));
    const reply = await exchange(socket, (id) => encodeUdpAnnounce(connection, id, announce), job, signal);
    return { ...parseUdpReply(reply, family), trackerIp: address };
  } finally {
    socket.close();
  }
}

async function exchange(
  socket: Socket,
  encode: (transaction: Buffer) => Buffer,
  { clock, random }: Job,
  signal: AbortSignal,
): Promise<Buffer> {
  const transaction = random.bytes(4);
  const bell = new Bell();
  let outcome: Buffer | Error | undefined;
  const settle = (result: Buffer | Error): void => {
    outcome ??= result;
    bell.ring();
  };
  socket.on('error', settle).on('message', (packet) => packet.subarray(4, 8).equals(transaction) && settle(packet));
  for (const waitMs of UDP_WAITS_MS) {
    signal.throwIfAborted();
    socket.send(encode(transaction));
    await bell.wait(clock, waitMs, signal);
    if (outcome instanceof Error) throw outcome;
    if (outcome) return outcome;
  }
  throw new Unreachable('did not answer');
}
