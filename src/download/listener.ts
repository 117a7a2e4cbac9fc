import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { errorMessage, UserError } from '../base/errors.js';
import { canonicalIp, familyOf, formatHostPort, subscriberOf, type Endpoint } from '../wire/address.js';

const MAX_PENDING = { inAll: 64, perAddress: 8, ms: 10_000 };

export interface ListenOptions {
  host: string;
  /** When undefined, the port of the last run if that is free, or else any. */
  port?: number | undefined;
  publicAddress?: { ip: string; port?: number | undefined } | undefined;
}

/** Is shown all that a caller has sent so far. True takes the socket, with those bytes unread, false refuses it, and undefined waits for more. */
export type Answer = (start: Buffer, socket: Socket) => boolean | undefined;

/** The port on which peers and servents call us. */
export class Listener {
  port = 0;
  private readonly server = createServer((socket) => this.accept(socket));
  /** Callers that have not yet said who they are, oldest first. */
  private readonly pending = new Map<Socket, string>();

  constructor(
    private readonly options: ListenOptions,
    private readonly answer: Answer,
  ) {}

  get boundIp(): string | undefined {
    return ['0.0.0.0', '::'].includes(this.options.host) ? undefined : this.options.host;
  }

  async listen(lastPort: number | undefined): Promise<void> {
    const { host, port = lastPort ?? 0 } = this.options;
    try {
      await once(this.server.listen(port, host), 'listening');
    } catch (error) {
      if (port !== 0 && this.options.port === undefined) return this.listen(0);
      throw new UserError(`cannot listen on ${formatHostPort({ host, port })}: ${errorMessage(error)}`);
    }
    // A failed accept costs only that caller.
    this.server.on('error', () => undefined);
    this.port = (this.server.address() as AddressInfo).port;
  }

  addressFrom(localIp: string): Endpoint | undefined {
    const { host, publicAddress } = this.options;
    if (publicAddress) return { ip: publicAddress.ip, port: publicAddress.port ?? this.port };
    return host === '0.0.0.0' && familyOf(localIp) === 6 ? undefined : { ip: this.boundIp ?? localIp, port: this.port };
  }

  close(): void {
    this.server.close();
    for (const socket of this.pending.keys()) socket.destroy();
  }

  private accept(socket: Socket): void {
    socket.on('error', () => undefined);
    const subscriber = subscriberOf(canonicalIp(socket.remoteAddress ?? '') ?? '0.0.0.0');
    this.makeRoom(subscriber);
    this.pending.set(socket, subscriber);
    const deadline = setTimeout(() => socket.destroy(), MAX_PENDING.ms);
    const forget = (): void => {
      clearTimeout(deadline);
      this.pending.delete(socket);
    };
    let start = Buffer.alloc(0);
    const onData = (chunk: Buffer): void => {
      start = Buffer.concat([start, chunk]);
      const taken = this.answer(start, socket);
      if (taken === undefined) return;
      forget();
      socket.off('data', onData);
      if (taken) socket.pause().unshift(start);
      else socket.destroy();
    };
    socket.on('data', onData).on('close', forget);
  }

  /** A real caller speaks at once, so it is the one that has been silent longest that goes. */
  private makeRoom(subscriber: string): void {
    const fromThere = [...this.pending].filter(([, other]) => other === subscriber);
    const crowd = fromThere.length >= MAX_PENDING.perAddress ? fromThere : [...this.pending];
    if (crowd !== fromThere && crowd.length < MAX_PENDING.inAll) return;
    const [oldest] = crowd[0]!;
    this.pending.delete(oldest);
    oldest.destroy();
  }
}
