import type { Socket } from 'node:net';
import type { Core } from '../../routing/core.js';
import type { Endpoint } from '../../wire/address.js';
import type { HandshakeTurns } from '../caps/handshake-turns.js';
import { acceptHandshake, type Established, HANDSHAKE_TIMEOUT_MS, type HandshakeParty } from './handshake.js';
import { Refusal } from './refusal.js';
import type { Descriptors } from '../sockets/descriptors.js';
import { type PoolLimits, SocketPool } from '../sockets/socket-pool.js';
import { ignoreError, nextChunk, remoteEndpoint, withDeadline } from '../sockets/sockets.js';
import { startTls, TLS_FIRST_BYTES } from './tls.js';

export const PENDING_LIMITS: PoolLimits = { total: 512, perAddress: 32, perPrivateAddress: 384 };

/** Time for a refused visitor to read our reply before the socket is torn down. */
const FAREWELL_MS = 1000;

const GREETINGS = [
  ['GNUTELLA ', 'gnutella'],
  ['GET ', 'http'],
  ['HEAD ', 'http'],
  // The answer to our BEAR/7: gtk-gnutella sends two line feeds, and LimeWire this word.
  ['\n', 'connectBack'],
  ['CONNECT ', 'connectBack'],
] as const;

type Protocol = (typeof GREETINGS)[number][1] | 'tls';

export interface ReceptionParts {
  party: HandshakeParty;
  descriptors: Descriptors;
  onConnectBack: (remote: Endpoint) => void;
  turns: HandshakeTurns;
  /** Throws a `Refusal` if the link is not wanted after all. */
  onLink: (established: Established) => void;
  onHttp: (socket: Socket) => void;
  onFailure: (error: unknown, remote: Endpoint) => void;
}

/** Takes each incoming connection from its first byte to whoever serves its protocol. */
export class Reception {
  private readonly pendingLimits = { ...PENDING_LIMITS };
  private readonly pending = new SocketPool(this.pendingLimits, (socket, limit) =>
    socket.destroy(
      new Refusal(limit === 'total' ? 'tooManyPending' : 'tooManyFromAddress', 'too many pending handshakes'),
    ),
  );

  constructor(
    private readonly core: Core,
    private readonly parts: ReceptionParts,
  ) {}

  get pendingCount(): number {
    return this.pending.size;
  }

  accept(socket: Socket): void {
    const { policy, stats, clock, reachability } = this.core;
    socket.on('error', ignoreError);
    const remote = remoteEndpoint(socket);
    if (!remote || policy.blocks(remote.ip)) {
      stats.refusals[remote ? 'blocked' : 'closedEarly']++;
      return void socket.destroy();
    }
    if (this.core.bandwidth.isShut) {
      stats.refusals.quota++;
      return void socket.destroy();
    }
    reachability.onIncomingConnection(remote.ip);
    const { descriptors } = this.parts;
    if (!descriptors.hasRoomFor('in') && !this.pending.makeRoom()) {
      stats.refusals.acceptFailed++;
      return void socket.destroy();
    }
    descriptors.track(socket);
    // After a restart all the leaves call. With too little room, each would be pushed out before it had finished.
    this.pendingLimits.total = Math.max(PENDING_LIMITS.total, this.core.settings.maxLeaves / 2);
    this.pending.add(socket, remote.ip);
    const seeOff = (): void => {
      if (!socket.destroyed) clock.after(FAREWELL_MS, () => socket.destroy());
    };
    const served = this.serve(socket, remote).finally(() => this.parts.turns.finish(socket));
    withDeadline(clock, HANDSHAKE_TIMEOUT_MS, socket, served).then(
      (handedOn) => (handedOn ? this.pending.remove(socket) : seeOff()),
      (error: unknown) => {
        this.parts.onFailure(error, remote);
        seeOff();
      },
    );
  }

  close(): void {
    this.pending.destroyAll();
  }

  /** True once the socket is somebody else's. */
  private async serve(plain: Socket, remote: Endpoint): Promise<boolean> {
    const { party, turns, onLink, onHttp } = this.parts;
    let socket = plain;
    let protocol = await sniff(socket);
    const isUpload = protocol === 'http' && this.core.settings.share.length > 0;
    if (protocol !== undefined && protocol !== 'connectBack' && !isUpload) await turns.take(plain);
    if (protocol === 'tls' && party.tls) {
      socket = await startTls(plain, 'server', party.tls);
      protocol = await sniff(socket);
    }
    if (protocol === 'http') {
      onHttp(socket);
      return true;
    }
    let isLinked = false;
    try {
      if (protocol === 'connectBack') {
        this.parts.onConnectBack(remote);
        return false;
      }
      if (protocol !== 'gnutella') throw new Refusal('unknownProtocol', 'not a protocol that is served here');
      const established = await acceptHandshake(socket, remote, party);
      if (established) onLink(established);
      return (isLinked = established !== undefined);
    } finally {
      // Reading on lets the visitor's own close end the socket early.
      if (!isLinked) socket.end().resume();
    }
  }
}

/** Tells the protocol by the first bytes, and puts them back. */
async function sniff(socket: Socket): Promise<Protocol | undefined> {
  for (let seen = await nextChunk(socket); ; seen = Buffer.concat([seen, await nextChunk(socket)])) {
    const text = seen.toString('latin1', 0, 16).toUpperCase();
    const protocol = TLS_FIRST_BYTES.includes(seen[0]!)
      ? 'tls'
      : GREETINGS.find(([greeting]) => text.startsWith(greeting))?.[1];
    if (!protocol && GREETINGS.some(([greeting]) => greeting.startsWith(text))) continue;
    socket.unshift(seen);
    return protocol;
  }
}
