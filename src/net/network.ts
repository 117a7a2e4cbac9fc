import { setMaxListeners } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import type { SystemClock } from '../base/clock.js';
import { errorCode, errorReason } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { isWorkWaitingForTurn } from '../base/next-turn.js';
import type { Core } from '../routing/core.js';
import type { Peer } from '../routing/peer.js';
import { type Endpoint, familyOf, formatEndpoint, type HostPort, scopeOf } from '../wire/address.js';
import { encodeBye } from '../wire/bye.js';
import { HandshakeTurns } from './caps/handshake-turns.js';
import { countHandshake, TcpMeter } from './caps/tcp-meter.js';
import { ForwarderWatch } from './forwarder-watch.js';
import { Admission } from './handshake/admission.js';
import { type Established, HANDSHAKE_TIMEOUT_MS, offerHandshake } from './handshake/handshake.js';
import { HttpService } from './http/http-service.js';
import { misdirectedDownloadHandler } from './http/misdirected-downloads.js';
import { Napper } from './napper.js';
import { Descriptors } from './sockets/descriptors.js';
import type { Ports } from './sockets/ports.js';
import { pushProxyHandler } from './http/push-proxy-http.js';
import { Reception } from './handshake/reception.js';
import { Refusal } from './handshake/refusal.js';
import { bansNobody, CallPacer } from './dialling/call-pacer.js';
import { dialAddresses, type Dialled, unlessAborted } from './dialling/dial.js';
import { resolveAll } from './dialling/resolve.js';
import { SocketLink } from './link/socket-link.js';
import { withDeadline } from './sockets/sockets.js';
import { startTls } from './handshake/tls.js';
import { UdpBacklog } from './sockets/udp-backlog.js';
import { RECEIVE_BUFFER_BYTES } from './sockets/udp-sockets.js';
import { WriteScheduler } from './link/write-scheduler.js';

const MAX_CONNECT_BACKS = 32;
const CONNECT_BACK_LINGER_MS = 1000;
/** Its few packets, with their headers. */
const CONNECT_BACK_BYTES = 300;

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
  private readonly descriptors: Descriptors;
  private readonly scheduler: WriteScheduler;
  private readonly turns: HandshakeTurns;
  private readonly links = new Set<SocketLink>();
  private readonly dialled = new Set<Socket>();
  private readonly closing = new AbortController();
  private napper: Napper | undefined;
  private connectBacks = 0;

  constructor(
    private readonly core: Core,
    private readonly ports: Ports,
    private readonly tls: SecureContext | undefined,
    private readonly log: Log,
    private readonly onInternalError: (error: unknown) => void,
  ) {
    setMaxListeners(0, this.closing.signal);
    this.pacer = new CallPacer(core.clock);
    const forwarder = new ForwarderWatch(core);
    this.descriptors = new Descriptors(core);
    this.admission = new Admission(core, tls, this.descriptors, forwarder);
    this.scheduler = new WriteScheduler(core.clock, core.bandwidth);
    this.turns = new HandshakeTurns(core.clock, core.bandwidth, core.traffic);
    this.http = new HttpService(core, onInternalError);
    this.http.meterFor = (socket) =>
      core.settings.share.length > 0
        ? new TcpMeter(core.traffic, 'uploads', socket)
        : new TcpMeter(core.traffic, 'handshakes', socket, core.bandwidth);
    this.http.handlers.push(pushProxyHandler(core), misdirectedDownloadHandler(core));
    this.reception = new Reception(core, {
      party: this.admission,
      descriptors: this.descriptors,
      onConnectBack: ({ ip }) => forwarder.onConnectBack(ip),
      turns: this.turns,
      onLink: (established) => this.attach(established),
      onHttp: (socket) => this.http.serve(socket),
      onFailure: (error, remote) => this.countFailure(error, remote),
    });
    const backlog = new UdpBacklog(core.clock, ports.udp.receiveBufferBytes, () => core.hits.onUdpOverrun());
    ports.udp.sourceToward = (ip) => core.ownAddress.sourceToward(ip);
    ports.onDatagram((datagram, from) => {
      backlog.onDatagram(datagram);
      this.napper?.onDatagram(backlog);
      core.receiveDatagram(datagram, from);
    });
    ports.tcp.on('connection', (socket) => this.reception.accept(socket));
    ports.tcp.on('error', (error) => {
      core.stats.refusals.acceptFailed++;
      this.descriptors.onError(error);
      log.warn({ reason: errorCode(error) ?? error.message }, 'cannot accept a connection');
    });
    this.reportUdpBuffer();
  }

  /** A nap stops the whole process, so only a command may allow them, never the library. */
  allowNaps(clock: SystemClock): void {
    const { core, http, scheduler } = this;
    const { nodeTiming } = performance;
    // Node 21, and 22 before 22.8, do not count the loop's events.
    if (!nodeTiming.uvMetricsInfo) return;
    this.napper = new Napper({
      now: () => clock.now(),
      nap(ms, next) {
        core.stats.events.naps++;
        clock.nap(ms, next);
      },
      eventsSoFar: () => nodeTiming.uvMetricsInfo.events,
      hasBacklog: () => isWorkWaitingForTurn() || scheduler.isStreaming || http.isAnswering,
      nextTimerAt: () => clock.nextTimerAt,
      periodMs: () => core.settings.nap,
    });
  }

  /** A host's addresses, starting with one of a family that the node listens on. */
  resolve(host: HostPort): Promise<Endpoint[]> {
    const { families } = this.ports;
    const prefer = families.length === 1 ? families[0] : undefined;
    return unlessAborted(resolveAll(host, { prefer }), this.closing.signal);
  }

  /** A plain connection, from the node's own address. */
  async openSocket(target: Endpoint): Promise<Socket> {
    return (await this.connect([target])).socket;
  }

  /**
   * Opens a Gnutella link to whichever address of a host answers first, or rejects with `TooSoon`. `takesTls` says
   * whether the one that answered is known to take TLS from the first byte.
   */
  async dial(host: Endpoint | Endpoint[], takesTls?: (target: Endpoint) => boolean): Promise<DialledLink> {
    const callable = this.pacer.callable([host].flat());
    const dialled = await this.connect(callable).catch((error: unknown) => {
      this.countFailure(error, callable[0]!);
      throw error;
    });
    try {
      await this.turns.take(dialled.socket);
      return await this.shakeHands(dialled, takesTls?.(dialled.target) ?? false);
    } catch (error) {
      dialled.socket.destroySoon();
      throw error;
    } finally {
      this.turns.finish(dialled.socket);
    }
  }

  /** Shows a servent that it can be reached. */
  connectBack(target: Endpoint, greeting: string): void {
    if (this.connectBacks >= MAX_CONNECT_BACKS || this.pacer.waitFor('connectBack', target) > 0)
      return void this.core.stats.drops.rateLimit++;
    if (this.core.bandwidth.book('chatter', CONNECT_BACK_BYTES) === undefined)
      return void this.core.stats.drops.bandwidth++;
    this.pacer.take('connectBack', target);
    this.connectBacks++;
    this.openSocket(target)
      .then((socket) => {
        socket.end(greeting);
        countHandshake(this.core.traffic, socket);
        this.core.clock.after(CONNECT_BACK_LINGER_MS, () => socket.destroy());
      })
      .catch(() => undefined)
      .finally(() => this.connectBacks--);
  }

  /** Says Bye and ends every connection. Until it is told otherwise, the node then makes and answers no call. */
  rest(isResting: boolean): void {
    const { core, scheduler } = this;
    core.bandwidth.isShut = isResting;
    if (!isResting || this.closing.signal.aborted) return;
    scheduler.draining = true;
    core.leave('quota');
    scheduler.draining = false;
    this.reception.close();
    this.http.hangUp();
    for (const socket of this.dialled) socket.destroy();
  }

  /** Stops the core too. Settles once every link has delivered its last bytes, or has had its time for that. */
  async close(): Promise<void> {
    this.closing.abort(new Refusal('closedEarly', 'the node is stopping'));
    this.scheduler.draining = true;
    this.core.stop();
    this.ports.close();
    this.reception.close();
    this.http.close();
    for (const socket of this.dialled) socket.destroy();
    await Promise.all([...this.links].map((link) => link.closed));
  }

  private async connect(addresses: Endpoint[]): Promise<Dialled> {
    const { clock, policy } = this.core;
    if (this.core.bandwidth.isShut) throw new Refusal('quota', 'the monthly quota is used up');
    const allowed = addresses.filter(({ ip }) => !policy.blocks(ip));
    if (allowed.length === 0) throw new Refusal('blocked', 'the address is blocked');
    if (!this.descriptors.hasRoomFor('out'))
      throw Object.assign(new Refusal('closedEarly', 'too many open files'), { code: 'EMFILE' });
    const open = (to: Endpoint): Socket =>
      this.descriptors.track(connect({ host: to.ip, port: to.port, localAddress: this.localAddressToward(to) }));
    const dialled = await dialAddresses(allowed, { clock, open, signal: this.closing.signal }).catch(
      (error: unknown) => {
        this.descriptors.onError(error);
        const reason = errorCode(error) === 'ETIMEDOUT' ? 'handshakeTimeout' : 'closedEarly';
        throw Object.assign(new Refusal(reason, errorReason(error)), { cause: error });
      },
    );
    const { socket } = dialled;
    this.dialled.add(socket.once('close', () => this.dialled.delete(socket)));
    return dialled;
  }

  /** A host counts a call by its first line, so a connection alone is not counted. */
  private async shakeHands({ socket, target }: Dialled, directTls: boolean): Promise<DialledLink> {
    const uncount = this.pacer.take('link', target);
    try {
      const handshake = async (): Promise<Established> =>
        offerHandshake(
          directTls && this.tls ? await startTls(socket, 'client', this.tls) : socket,
          target,
          this.admission,
        );
      const link = this.attach(await withDeadline(this.core.clock, HANDSHAKE_TIMEOUT_MS, socket, handshake()));
      this.dialled.delete(socket);
      if (bansNobody(link.peer.info.userAgent)) uncount();
      return link;
    } catch (error) {
      if (directTls && error instanceof Refusal && error.reason === 'tlsFailed') uncount();
      else if (error instanceof Refusal) {
        error.wasHeard = true;
        if (error.retryAfterMs > 0) this.pacer.rest(target.ip, error.retryAfterMs);
      }
      this.countFailure(error, target);
      throw error;
    }
  }

  private attach({ socket, info }: Established): DialledLink {
    const { core, scheduler } = this;
    if (this.closing.signal.aborted || socket.destroyed) throw new Refusal('closedEarly', 'the connection was closed');
    const link = new SocketLink(socket, info, {
      clock: core.clock,
      scheduler,
      socketBytes: core.stats.socketBytes,
      traffic: core.traffic,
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
