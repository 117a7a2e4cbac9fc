import type { Socket } from 'node:net';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import { emptyTally } from '../base/tally.js';
import { TokenBucket } from '../base/token-bucket.js';
import type { ServentHost } from '../net/http/servent-host.js';
import { type Endpoint, subscriberOf } from '../wire/address.js';
import { formatGiv, formatQueueCallback } from '../wire/queue-headers.js';

const FIRST_REQUEST_MS = 30_000;
// Anyone can send a Push that names any address, so these bound how much the node can be made to dial.
const PUSHES_PER_SECOND = 5;
export const PUSH_BURST = 32;
const PUSHES_PER_SECOND_PER_ADDRESS = 0.2;
export const PUSH_BURST_PER_ADDRESS = 4;
const ADDRESSES_REMEMBERED = 1000;

type Host = Pick<ServentHost, 'guid' | 'clock' | 'addressFor' | 'dial' | 'serveHttp'>;

/** Opens connections to clients, with GIV after a Push and with QUEUE for PARQ, and then serves HTTP on them. */
export class Caller {
  readonly pushes = emptyTally(['connected', 'unreachable', 'limited']);
  readonly callbacks = emptyTally(['connected', 'unreachable']);
  private readonly allPushes: TokenBucket;
  private readonly pushesTo: ExpiringMap<TokenBucket>;
  private readonly sockets = new Set<Socket>();
  private resting = false;

  constructor(private readonly host: Host) {
    this.allPushes = new TokenBucket(PUSHES_PER_SECOND, PUSH_BURST, host.clock.now());
    const refillMs = (1000 * PUSH_BURST_PER_ADDRESS) / PUSHES_PER_SECOND_PER_ADDRESS;
    this.pushesTo = expiringMap(host.clock, ADDRESSES_REMEMBERED, refillMs);
  }

  /** The index is only echoed: clients that ask by hash send any number. */
  async push(fileIndex: number, downloader: Endpoint): Promise<void> {
    if (!this.mayPush(downloader.ip)) return void this.pushes.limited++;
    const connected = await this.call(downloader, formatGiv(fileIndex, this.host.guid));
    this.pushes[connected ? 'connected' : 'unreachable']++;
  }

  async callBack(id: string, client: Endpoint, onUnreachable: () => void): Promise<void> {
    const connected = await this.call(client, formatQueueCallback(id, this.host.addressFor(client.ip)));
    this.callbacks[connected ? 'connected' : 'unreachable']++;
    if (!connected && !this.resting) onUnreachable();
  }

  /** While it rests, it has no connection and opens none. */
  rest(resting: boolean): void {
    this.resting = resting;
    if (resting) for (const socket of this.sockets) socket.destroy();
  }

  private mayPush(ip: string): boolean {
    const now = this.host.clock.now();
    const subscriber = subscriberOf(ip);
    const bucket =
      this.pushesTo.get(subscriber) ?? new TokenBucket(PUSHES_PER_SECOND_PER_ADDRESS, PUSH_BURST_PER_ADDRESS, now);
    if (bucket.available(now) < 1 || !this.allPushes.take(1, now)) return false;
    this.pushesTo.set(subscriber, bucket);
    return bucket.take(1, now);
  }

  private async call(client: Endpoint, firstLine: string): Promise<boolean> {
    const socket = this.resting ? undefined : await this.host.dial(client).catch(() => undefined);
    if (!socket || socket.destroyed || this.resting) {
      socket?.destroy();
      return false;
    }
    const silence = this.host.clock.after(FIRST_REQUEST_MS, () => {
      if (socket.bytesRead === 0) socket.destroy();
    });
    this.sockets.add(socket);
    socket.once('close', () => {
      silence.cancel();
      this.sockets.delete(socket);
    });
    socket.write(firstLine);
    this.host.serveHttp(socket);
    return true;
  }
}
