// The three steps of a Gnutella 0.6 handshake, from either side, with the choice of deflate and TLS.
import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { printable } from '../../base/printable.js';
import type { PeerInfo, Role } from '../../routing/peer.js';
import type { RefusalReason } from '../../routing/stats.js';
import type { Endpoint } from '../../wire/address.js';
import { formatHeaderBlock, type HeaderBlock, type HeaderFields } from '../../wire/handshake.js';
import { retryAfterMs } from '../dialling/retry-after.js';
import { peerInfoOf } from './peer-info.js';
import { Refusal } from './refusal.js';
import { readHeaderBlock } from '../sockets/sockets.js';
import { startTls } from './tls.js';

export const HANDSHAKE_TIMEOUT_MS = 15_000;

const OK = 'GNUTELLA/0.6 200 OK';
const TLS_UPGRADE = 'TLS/1.0';

/** A reply that ends the handshake. Without a `reason` it is no refusal: a crawler has had its answer. */
export interface Dismissal {
  code: number;
  text: string;
  reason?: RefusalReason;
  headers?: HeaderFields;
}

/** One side of a handshake: who we say we are, and whom we take. */
export interface HandshakeParty {
  readonly deflate: boolean;
  /** Undefined when TLS is off. */
  readonly tls: SecureContext | undefined;
  /** The other side's role is known only if it has spoken first. */
  headers(socket: Socket, remote: Endpoint, role?: Role): HeaderFields;
  /** Sees every block that the other side sends, refusals too. */
  observe?(headers: HeaderBlock, remote: Endpoint): void;
  judge?(info: PeerInfo, headers: HeaderBlock): Dismissal | undefined;
}

export interface Established {
  /** Not the socket that was given, if the link was upgraded to TLS. */
  socket: Socket;
  info: PeerInfo;
}

/** Undefined when the visitor was a crawler. Rejects with a `Refusal`. */
export async function acceptHandshake(
  socket: Socket,
  remote: Endpoint,
  party: HandshakeParty,
): Promise<Established | undefined> {
  const request = await readHeaderBlock(socket);
  if (!(Number(request.connectVersion) >= 0.6)) {
    return dismiss(socket, { code: 505, text: 'Only Gnutella 0.6 is spoken here', reason: 'badHandshake' });
  }
  party.observe?.(request, remote);
  const info = peerInfoOf(request, socket, remote, 'in');
  const dismissal = party.judge?.(info, request);
  if (dismissal) return dismiss(socket, dismissal);

  info.deflateOut = party.deflate && request.lists('Accept-Encoding', 'deflate');
  const mayUpgrade = party.tls !== undefined && !info.tls && request.lists('Upgrade', TLS_UPGRADE);
  socket.write(
    formatHeaderBlock(OK, {
      ...party.headers(socket, remote, info.role),
      'Accept-Encoding': party.deflate && 'deflate',
      'Content-Encoding': info.deflateOut && 'deflate',
      Upgrade: mayUpgrade && TLS_UPGRADE,
      Connection: mayUpgrade && 'Upgrade',
    }),
  );

  const confirmation = await readAcceptance(socket, remote, party);
  if (confirmation.lists('X-Ultrapeer', 'false')) info.role = 'leaf';
  info.deflateIn = confirmation.lists('Content-Encoding', 'deflate');
  if (!mayUpgrade || !confirmation.lists('Connection', 'Upgrade')) return { socket, info };
  return { socket: await startTls(socket, 'server', party.tls), info: { ...info, tls: true } };
}

/** Rejects with a `Refusal`. */
export async function offerHandshake(socket: Socket, remote: Endpoint, party: HandshakeParty): Promise<Established> {
  const mayUpgrade = party.tls !== undefined && !('encrypted' in socket);
  socket.write(
    formatHeaderBlock('GNUTELLA CONNECT/0.6', {
      ...party.headers(socket, remote),
      'Accept-Encoding': party.deflate && 'deflate',
      Upgrade: mayUpgrade && TLS_UPGRADE,
    }),
  );

  const reply = await readAcceptance(socket, remote, party);
  const info = peerInfoOf(reply, socket, remote, 'out');
  const dismissal = party.judge?.(info, reply);
  if (dismissal) dismiss(socket, { reason: 'badHandshake', ...dismissal });

  info.deflateIn = reply.lists('Content-Encoding', 'deflate');
  info.deflateOut = party.deflate && reply.lists('Accept-Encoding', 'deflate');
  const upgrade = mayUpgrade && reply.lists('Upgrade', TLS_UPGRADE) && reply.lists('Connection', 'Upgrade');
  socket.write(
    formatHeaderBlock(OK, { 'Content-Encoding': info.deflateOut && 'deflate', Connection: upgrade && 'Upgrade' }),
  );
  return upgrade
    ? { socket: await startTls(socket, 'client', party.tls), info: { ...info, tls: true } }
    : { socket, info };
}

async function readAcceptance(socket: Socket, remote: Endpoint, party: HandshakeParty): Promise<HeaderBlock> {
  const reply = await readHeaderBlock(socket);
  const { status } = reply;
  if (!status) throw new Refusal('badHandshake', 'the answer is not Gnutella');
  party.observe?.(reply, remote);
  if (status.code !== 200) {
    const waitMs = retryAfterMs(status.code, status.reason, reply.get('Retry-After'));
    throw new Refusal('refusedByPeer', `${status.code} ${printable(status.reason.slice(0, 100))}`, waitMs);
  }
  if (reply.lists('Content-Type', 'application/x-gnutella2'))
    throw new Refusal('badHandshake', 'the peer speaks Gnutella2');
  if (reply.list('Content-Encoding').some((name) => !/^(deflate|identity)$/i.test(name))) {
    throw new Refusal('badHandshake', 'the peer chose an unknown encoding');
  }
  return reply;
}

function dismiss(socket: Socket, { code, text, reason, headers = {} }: Dismissal): undefined {
  socket.end(formatHeaderBlock(`GNUTELLA/0.6 ${code} ${text}`, headers));
  if (reason) throw new Refusal(reason, text);
  return undefined;
}
