import type { Socket } from 'node:net';
import { errorMessage } from '../../base/errors.js';
import { formatEndpoint, formatHostPort, parseHostPort, type Endpoint, type HostPort } from '../../wire/address.js';
import type { HeaderFields } from '../../wire/handshake.js';
import type { PushTarget } from '../../wire/magnet.js';
import { formatQueueRequest, type Callback } from '../../wire/queue-headers.js';
import { toBase32 } from '../../wire/urn.js';
import { isUnreachable } from '../faults.js';
import { mayName } from '../nearness.js';
import type { Job } from '../source.js';
import { Unfit, Unreachable } from '../source-errors.js';
import { Bell, interruptible } from '../waiting.js';
import { Connection, type Reply } from '../http/connection.js';
import { Inflow } from '../http/inflow.js';
import { MAX_PROXIES, pushProxiesIn } from './mesh.js';
import type { Ticket } from './ticket.js';

const GIV_WAIT_MS = 20_000;

export type Route = HostPort | PushTarget;

/** Keeps a connection to one servent, whoever has to open it: we do, or it does after a push or to call us back. */
export class Line {
  private connection: Connection | undefined;
  private readonly bell = new Bell();
  private expectingGiv = false;
  private asking = false;
  private called = false;

  /** The line updates the proxies of `route`. */
  constructor(
    private readonly job: Job,
    private readonly route: Route,
    private readonly ticket: Ticket,
    private readonly signal: AbortSignal,
    private readonly isHearsay: boolean,
  ) {}

  readonly takeCall = (callback: Callback, socket: Socket): boolean => {
    const { route, ticket } = this;
    const isOurs =
      callback.kind === 'giv'
        ? this.expectingGiv && 'guid' in route && callback.guid.toString('hex') === route.guid
        : callback.id === ticket.id && ticket.status !== undefined && !this.asking;
    if (!isOurs) return false;
    this.hangUp();
    const connection = (this.connection = new Connection(new Inflow(socket)));
    if (callback.kind === 'queue' && callback.server && mayName(connection.remoteIp, callback.server)) {
      ticket.address = formatEndpoint(callback.server);
    }
    this.expectingGiv = false;
    this.called = true;
    this.bell.ring();
    return true;
  };

  /** Takes a connection that somebody else has dialled. */
  adopt(connection: Connection): void {
    this.connection = connection;
  }

  /** A callback ends the wait: it must be answered at once. */
  async wait(ms: number): Promise<void> {
    if (ms > 0 && !this.called) await this.bell.wait(this.job.clock, ms, this.signal);
  }

  /** Returns with a connection that is up. */
  async connect(): Promise<Connection> {
    if (!this.connection?.usable) {
      this.called = false;
      try {
        await ('guid' in this.route ? this.push(this.route) : this.dial(this.address!));
      } catch (error) {
        if (!this.called) throw error;
      }
    }
    // A stranger can have any host call us, through a push proxy.
    if (this.called && this.isHearsay) await this.job.hearsay.vet(this.connection!.remoteIp);
    this.signal.throwIfAborted();
    return this.connection!;
  }

  async ask(connection: Connection, path: string, fields: HeaderFields): Promise<Reply> {
    const { route, ticket, address } = this;
    const node = this.job.addressFrom(connection.localIp);
    this.called = false;
    this.asking = true;
    try {
      const reply = await connection.request(path, {
        Host: formatHostPort(address ?? { host: connection.remoteIp, port: 6346 }),
        ...fields,
        ...formatQueueRequest({ id: ticket.id, position: ticket.position, node }),
        'X-Features': node && 'fwalt/0.1',
        Connection: 'Keep-Alive',
      });
      const proxies = pushProxiesIn(reply.headers, connection.remoteIp);
      if ('guid' in route && proxies.length > 0) route.proxies = proxies;
      return reply;
    } finally {
      this.asking = false;
    }
  }

  readonly hangUp = (): void => this.connection?.close();

  private get address(): HostPort | undefined {
    return parseHostPort(this.ticket.address ?? '') ?? ('host' in this.route ? this.route : undefined);
  }

  private async dial(address: HostPort): Promise<void> {
    if (this.isHearsay || this.ticket.address !== undefined) await this.job.hearsay.vet(address.host);
    this.signal.throwIfAborted();
    if (this.called) return;
    // Servents call back only the address that a request came from, so it must be the one that we listen on.
    this.connection = Connection.to(address, { from: this.job.boundIp });
    return this.connection.established();
  }

  private async push(target: PushTarget): Promise<void> {
    if (!this.job.addressFrom('0.0.0.0')) throw new Unfit('is firewalled, and cannot call us while we do not listen');
    const proxies = target.proxies.slice(0, MAX_PROXIES);
    const refusals: string[] = [];
    let unreached = 0;
    const over = new AbortController();
    this.expectingGiv = true;
    for (const proxy of proxies) {
      this.askProxy(proxy, target.guid, over.signal).catch((error: unknown) => {
        if (over.signal.aborted) return;
        // A proxy that has refused once is never asked again.
        if (isUnreachable(error)) unreached++;
        else target.proxies = target.proxies.filter((other) => other !== proxy);
        if (refusals.push(`${formatEndpoint(proxy)} ${errorMessage(error)}`) === proxies.length) this.bell.ring();
      });
    }
    if (proxies.length > 0) await this.wait(GIV_WAIT_MS);
    over.abort();
    this.expectingGiv = false;
    if (this.called) return;
    if (proxies.length === 0) throw new Unfit('is firewalled, and has no push proxy');
    if (unreached === proxies.length) throw new Unreachable(`is firewalled, and its push proxy ${refusals[0]}`);
    // Proxies that were heard of meanwhile get the next try.
    if (refusals.length === proxies.length && target.proxies.length === 0)
      throw new Unfit(`is firewalled, and its push proxy ${refusals[0]}`);
    throw new Error('did not call after a push');
  }

  private async askProxy(proxy: Endpoint, guid: string, signal: AbortSignal): Promise<void> {
    await this.job.hearsay.vet(proxy.ip);
    const connection = Connection.to({ host: proxy.ip, port: proxy.port }, { from: this.job.boundIp });
    const close = (): void => connection.close();
    return interruptible(signal, close, async () => {
      await connection.established();
      const node = this.job.addressFrom(connection.localIp);
      const path = `/gnutella/push-proxy?ServerId=${toBase32(Buffer.from(guid, 'hex'))}`;
      const fields = { Host: formatEndpoint(proxy), 'X-Node': node && formatEndpoint(node), Connection: 'close' };
      const { status, reason } = await connection.request(path, fields);
      if (status >= 300) throw new Error(`answered ${status} ${reason}`);
    }).finally(close);
  }
}
