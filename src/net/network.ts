import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import type { SystemClock } from '../base/clock.js';
import { errorCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { isWorkWaitingForTurn } from '../base/next-turn.js';
import type { Core } from '../routing/core.js';
import type { Peer } from '../routing/peer.js';
import { type Endpoint, familyOf, formatEndpoint, type HostPort, scopeOf } from '../wire/address.js';
import { encodeBye } from '../wire/bye.js';
import { Admission } from './handshake/admission.js';
import { type Established, HANDSHAKE_TIMEOUT_MS, offerHandshake } from './handshake/handshake.js';
import { HttpService } from './http/http-service.js';
import { misdirectedDownloadHandler } from './http/misdirected-downloads.js';
import { Napper } from './napper.js';
import type { Ports } from './sockets/ports.js';
import { pushProxyHandler } from './http/push-proxy-http.js';
import { Reception } from './handshake/reception.js';
import { Refusal } from './handshake/refusal.js';
import { CallPacer } from './dialling/call-pacer.js';
import { resolveHost } from './dialling/resolve.js';
import { SocketLink } from './link/socket-link.js';
import { openSocket, withDeadline } from './sockets/sockets.js';
import { startTls } from './handshake/tls.js';
import { UdpBacklog } from './sockets/udp-backlog.js';
import { RECEIVE_BUFFER_BYTES } from './sockets/udp-sockets.js';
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
  readonly pacer: CallPacer;

  private readonly admission: Admission;
  private readonly scheduler: WriteScheduler;
  private readonly links = new Set<SocketLink>();
  private readonly dialled = new Set<Socket>();
  private napper: Napper | undefined;
  private connectBacks = 0;
  private closing = false;

  constructor(
    private readonly core: Core,
    private readonly ports: Ports,
    private readonly tls: SecureContext | undefined,
    private readonly log: Log,
    private readonly onInternalError: (error: unknown) => void,
  ) {
    this.pacer = new CallPacer(core.clock);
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
    const backlog = new UdpBacklog(core.clock, ports.udp.receiveBufferBytes, () => core.hits.onUdpOverrun());
    ports.udp.sourceToward = (ip) => core.ownAddress.sourceToward(ip);
    ports.onDatagram((datagram, from) => {
      backlog.onDatagram(datagram);
      this.napper?.onDatagram(datagram);
      core.receiveDatagram(datagram, from);
    });
    ports.tcp.on('connection', (socket) => this.reception.accept(socket));
    ports.tcp.on('error', (error) => {
      core.stats.refusals.acceptFailed++;
      log.warn({ reason: errorCode(error) ?? error.message }, 'cannot accept a connection');
    });
    this.reportUdpBuffer();
  }

  /** A nap stops the whole process, so only a command may allow them, never the library. */
  allowNaps(clock: SystemClock): void {
    const { core, ports, scheduler } = this;
    const { nodeTiming } = performance;
    // Node 21, and 22 before 22.8, do not count the loop's events.
    if (!nodeTiming.uvMetricsInfo) return;
    this.napper = new Napper({
      now: () => clock.now(),
      nap(ms, next) {
        core.stats.events.naps++;
        clock.nap(ms, next);
      },
      udpBufferBytes: ports.udp.receiveBufferBytes,
      eventsSoFar: () => nodeTiming.uvMetricsInfo.events,
      hasBacklog: () => isWorkWaitingForTurn() || scheduler.isStreaming,
      nextTimerAt: () => clock.nextTimerAt,
      periodMs: () => core.settings.nap,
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
    const localAddress = this.localAddressToward(target);
    const track = (socket: Socket): void =>
      void this.dialled.add(socket.once('close', () => this.dialled.delete(socket)));
    return openSocket(target, { clock: this.core.clock, localAddress, track });
  }

  /**
   * Opens a Gnutella link, or rejects with `TooSoon`. `directTls` is for a host that is known to take TLS from the first
   * byte.
   */
  async dial(target: Endpoint, directTls = false): Promise<DialledLink> {
    const uncount = this.pacer.take('link', target);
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
      // Our own kind bans nobody for calling.
      if (link.peer.info.userAgent?.startsWith('osqh/')) uncount();
      return link;
    } catch (error) {
      // A host counts a call by its first line, which it has not seen if TLS from the first byte failed.
      if (!socket || (directTls && error instanceof Refusal && error.reason === 'tlsFailed')) uncount();
      else if (error instanceof Refusal) {
        error.wasHeard = true;
        if (error.retryAfterMs > 0) this.pacer.rest(target.ip, error.retryAfterMs);
      }
      socket?.destroySoon();
      this.countFailure(error, target);
      throw error;
    }
  }

  /** Shows a servent that it can be reached. */
  connectBack(target: Endpoint, greeting: string): void {
    if (this.connectBacks >= MAX_CONNECT_BACKS || this.pacer.waitFor('connectBack', target) > 0)
      return void this.core.stats.drops.rateLimit++;
    this.pacer.take('connectBack', target);
    this.connectBacks++;
    this.openSocket(target)
      .then((socket) => {
        socket.end(greeting);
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
      onRead: (reader) => this.napper?.onRead(reader),
      onThrottled: () => core.stats.events.readsThrottled++,
    });
    const objection = this.admission.objection(info);
    if (objection) {
      // Another handshake ended first. This peer believes that it has a link, so only a Bye can tell it.
      link.send(encodeBye(core.newMuid(), { code: objection.code, reason: objection.text }));
      link.close();
      throw new Refusal(objection.reason, objection.text);
    }
    if (info.localIp) this.ports.udp.serve(info.localIp);
    const peer = core.addPeer(link, info);
    this.links.add(link);
    link.start();
    return { peer, closed: link.closed.then(() => void this.links.delete(link)) };
  }

  /** The address that we listen on, or else the stated public one if this machine has it. */
  private localAddressToward({ ip }: Endpoint): string | undefined {
    const bound = this.ports.address.ip;
    const isWildcard = scopeOf(bound) === 'unusable';
    const own = isWildcard ? this.core.ownAddress.stated?.ip : bound;
    if (!own || familyOf(own) !== familyOf(ip)) return undefined;
    return !isWildcard || (scopeOf(own) === scopeOf(ip) && this.ports.udp.serve(own)) ? own : undefined;
  }

  /** Most systems cap it as they come, so this is no warning. */
  private reportUdpBuffer(): void {
    const [grantedBytes, wantedBytes] = [this.ports.udp.receiveBufferBytes, RECEIVE_BUFFER_BYTES];
    if (grantedBytes >= wantedBytes) return;
    const remedy = process.platform === 'linux' ? `sysctl -w net.core.rmem_max=${wantedBytes}` : undefined;
    this.log.info({ grantedBytes, wantedBytes, remedy }, 'the system caps the UDP receive buffer; a burst may be lost');
  }

  private countFailure(error: unknown, remote: Endpoint): void {
    if (!(error instanceof Refusal)) return this.onInternalError(error);
    this.core.stats.refusals[error.reason]++;
    this.log.debug({ address: formatEndpoint(remote), reason: error.reason, detail: error.message }, 'no link');
  }
}
