import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { canonicalIp, familyOf } from '../../wire/address.js';
import { TooLarge } from '../../wire/malformed.js';
import { HttpTransport } from '../mirror/http.js';
import { Unfit, type Job } from '../source.js';
import { Bell } from '../waiting.js';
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

export const MAX_TRACKER_REPLY_BYTES = 256 * 1024;
const UDP_WAITS_MS = [2000, 4000];

export async function announceByHttp(url: URL, announce: Announce, signal: AbortSignal): Promise<TrackerAnswer> {
  const transport = new HttpTransport();
  try {
    const { response } = await transport.get(announceUrl(url, announce), {}, [], signal);
    const trackerIp = canonicalIp(response.socket?.remoteAddress ?? '') ?? '0.0.0.0';
    const status = response.statusCode ?? 0;
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if ((size += chunk.length) > MAX_TRACKER_REPLY_BYTES) throw new TooLarge('it is too long');
      chunks.push(chunk);
    }
    const body = Buffer.concat(chunks);
    if (status === 200 || body.includes('14:failure reason')) return { ...parseHttpReply(body), trackerIp };
    throw status >= 500 || status === 429 ? new Error(`answered ${status}`) : new Unfit(`answered ${status}`);
  } finally {
    transport.close();
  }
}

export async function announceByUdp(
  url: URL,
  announce: Announce,
  job: Job,
  signal: AbortSignal,
): Promise<TrackerAnswer> {
  if (!Number(url.port)) throw new Unfit('has no port');
  const { address } = await lookup(url.hostname.replace(/^\[|\]$/g, ''), { order: 'ipv4first' });
  const family = familyOf(address);
  const socket = createSocket(`udp${family}`);
  try {
    // A connected socket hears from the tracker alone, and learns at once of a closed port.
    socket.connect(Number(url.port), address);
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
  throw new Error('did not answer');
}
