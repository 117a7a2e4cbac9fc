import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import { connect, createSecureContext, DEFAULT_CIPHERS, type SecureContext, TLSSocket } from 'node:tls';
import { Refusal } from './refusal.js';
import { ignoreError, nextEvent } from './sockets.js';

/** The first byte of a TLS record that holds a handshake. */
export const TLS_HANDSHAKE_BYTE = 0x16;

/** In PEM. */
export interface Certificate {
  key: string;
  cert: string;
}

/**
 * No servent checks a certificate: TLS here only hides the traffic from onlookers. So nothing is lost by also allowing
 * TLS 1.0 with anonymous Diffie-Hellman, which is all that LimeWire speaks.
 */
export function gnutellaTlsContext(certificate?: Certificate): SecureContext {
  const ciphers = [...DEFAULT_CIPHERS.split(':').filter((name) => name !== '!aNULL'), 'ADH-AES128-SHA', '@SECLEVEL=0'];
  return createSecureContext({
    ...certificate,
    ciphers: ciphers.join(':'),
    minVersion: 'TLSv1',
    dhparam: 'auto',
    honorCipherOrder: true,
    secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
  });
}

/** Runs the TLS handshake over `socket`, whose unread bytes count as its start. Destroying either closes both. */
export async function startTls(
  socket: Socket,
  side: 'client' | 'server',
  secureContext: SecureContext,
): Promise<TLSSocket> {
  if (socket.destroyed) throw new Refusal('closedEarly', 'the connection was closed');
  const secure =
    side === 'server'
      ? new TLSSocket(socket, { isServer: true, secureContext })
      : connect({ socket, secureContext, rejectUnauthorized: false });
  secure.on('error', ignoreError);
  // Outside a tls.Server, nothing else closes a socket whose handshake ended half-way.
  const abort = (): void => void secure.destroy();
  secure.once('end', abort).once('_tlsError', abort);
  try {
    await nextEvent(secure, side === 'server' ? 'secure' : 'secureConnect');
  } catch {
    throw socket.errored instanceof Refusal ? socket.errored : new Refusal('tlsFailed', 'the TLS handshake failed');
  }
  return secure.off('end', abort);
}
