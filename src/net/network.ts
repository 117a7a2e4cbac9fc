import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { errorCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Core } from '../routing/core.js';
import type { Peer } from '../routing/peer.js';
import { type Endpoint, familyOf, formatEndpoint, type HostPort, scopeOf } from '../wire/address.js';
import { encodeBye } from '../wire/bye.js';
import { Admission } from './handshake/admission.js';
import { type Established, HANDSHAKE_TIMEOUT_MS, offerHandshake } from './handshake/handshake.js';
import { HttpService } from './http/http-service.js';
import { misdirectedDownloadHandler } from './http/misdirected-downloads.js';
import type { Ports } from './sockets/ports.js';
import { pushProxyHandler } from './http/push-proxy-http.js';
import { Reception } from './handshake/reception.js';
import { Refusal } from './handshake/refusal.js';
import { resolveHost } from './dialling/resolve.js';
import { SocketLink } from './link/socket-link.js';
import { openSocket, withDeadline } from './sockets/sockets.js';
import { startTls } from './handshake/tls.js';
import { UdpBacklog } from './sockets/udp-backlog.js';
import { WriteScheduler } from './link/write-scheduler.js';

const MAX_CONNECT_BACKS = 32;
const CONNECT_BACK_LINGER_MS = 1000;

export interface DialledLink {
  peer: Peer;
  /** Settles when the link has ended. */
  closed: Promise<void>;
}

/** Joins the core to real sockets. */
export class Network {
  readonly http: HttpService;
  readonly reception: Reception;

  private readonly admission: Admission;
  private readonly scheduler: WriteScheduler;
  private readonly links = new Set<SocketLink>();
  private readonly dialled = new Set<Socket>();
  private connectBacks = 0;
  private closing = false;

  constructor(
    private readonly core: Core,
    private readonly ports: Ports,
    private readonly tls: SecureContext | undefined,
    private readonly log: Log,
    private readonly onInternalError: (error: unknown) => void,
  ) {
    this.admission = new Admission(core, tls);
    this.scheduler = new WriteScheduler(core.clock, core.settings.bandwidth);
    this.http = new HttpService(core, onInternalError);
    this.http.handlers.push(pushProxyHandler(core), misdirectedDownloadHandler(core));
    this.reception = new Reception(core, {
      party: this.admission,
      onLink: (established) => this.attach(established),
      onHttp: (socket) => this.http.serve(socket),
      onFailure: (error, remote) => this.countFailure(error, remote),
    });
    const backlog = new UdpBacklog(core.clock, () => core.hits.onUdpOverrun());
    ports.onDatagram((datagram, from) => {
      backlog.onDatagram();
      core.receiveDatagram(datagram, from);
    });
    ports.tcp.on('connection', (socket) => this.reception.accept(socket));
    ports.tcp.on('error', (error) => {
      core.stats.refusals.acceptFailed++;
      log.warn({ reason: errorCode(error) ?? error.message }, 'cannot accept a connection');
    });
  }

  /** Prefers an address of a family that the node listens on. */
  resolve(host: HostPort): Promise<Endpoint> {
    return resolveHost(host, this.ports.families);
  }

  /** A plain connection, from the node's own address. */
  async openSocket(target: Endpoint): Promise<Socket> {
    if (this.closing) throw new Refusal('closedEarly', 'the node is stopping');
    if (this.core.policy.blocks(target.ip)) throw new Refusal('blocked', 'the address is blocked');
    const { ip } = this.ports.address;
    const localAddress = scopeOf(ip) !== 'unusable' && familyOf(ip) === familyOf(target.ip) ? ip : undefined;
    const track = (socket: Socket): void =>
      void this.dialled.add(socket.once('close', () => this.dialled.delete(socket)));
    return openSocket(target, { clock: this.core.clock, localAddress, track });
  }

  /** Opens a Gnutella link. `directTls` is for a host that is known to take TLS from the first byte. */
  async dial(target: Endpoint, directTls = false): Promise<DialledLink> {
    let socket: Socket | undefined;
    try {
      socket = await this.openSocket(target);
      const handshake = async (plain: Socket): Promise<Established> =>
        offerHandshake(
          directTls && this.tls ? await startTls(plain, 'client', this.tls) : plain,
          target,
          this.admission,
        );
      const link = this.attach(await withDeadline(this.core.clock, HANDSHAKE_TIMEOUT_MS, socket, handshake(socket)));
      this.dialled.delete(socket);
      return link;
    } catch (error) {
      socket?.destroySoon();
      this.countFailure(error, target);
      throw error;
    }
  }

  /** Answers BEAR/7 as gtk-gnutella does. */
  connectBack(target: Endpoint): void {
    if (this.connectBacks >= MAX_CONNECT_BACKS) return void this.core.stats.drops.rateLimit++;
    this.connectBacks++;
    this.openSocket(target)
      .then((socket) => {
        socket.end('\n\n');
        this.core.clock.after(CONNECT_BACK_LINGER_MS, () => socket.destroy());
      })
      .catch(() => undefined)
      .finally(() => this.connectBacks--);
  }

  /** Stops the core too. Settles once every link has delivered its last bytes, or has had its time for that. */
  async close(): Promise<void> {
    this.closing = true;
    this.scheduler.draining = true;
    this.core.stop();
    this.ports.close();
    this.reception.close();
    this.http.close();
    for (const socket of this.dialled) socket.destroy();
    await Promise.all([...this.links].map((link) => link.closed));
  }

  private attach({ socket, info }: Established): DialledLink {
    const { core, scheduler } = this;
    if (this.closing || socket.destroyed) throw new Refusal('closedEarly', 'the connection was closed');
    const link = new SocketLink(socket, info, {
      clock: core.clock,
      scheduler,
      socketBytes: core.stats.socketBytes,
      onMessage: (message) => core.receive(peer, message),
      onEnd: (reason, detail) => core.removePeer(peer, reason, detail),
      onThrottled: () => core.stats.events.readsThrottled++,
    });
    const objection = this.admission.objection(info);
    if (objection) {
      // Another handshake ended first. This peer believes that it has a link, so only a Bye can tell it.
      link.send(encodeBye(core.newMuid(), { code: objection.code, reason: objection.text }));
      link.close();
      throw new Refusal(objection.reason, objection.text);
    }
    const peer = core.addPeer(link, info);
    this.links.add(link);
    link.start();
    return { peer, closed: link.closed.then(() => void this.links.delete(link)) };
  }

  private countFailure(error: unknown, remote: Endpoint): void {
    if (!(error instanceof Refusal)) return this.onInternalError(error);
    this.core.stats.refusals[error.reason]++;
    this.log.debug({ address: formatEndpoint(remote), reason: error.reason, detail: error.message }, 'no link');
  }
}
