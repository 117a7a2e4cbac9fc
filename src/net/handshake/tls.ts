import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import { connect, createSecureContext, DEFAULT_CIPHERS, type SecureContext, TLSSocket } from 'node:tls';
import { Refusal } from './refusal.js';
import { ignoreError, nextEvent } from '../sockets/sockets.js';

/** How a client's hello starts: as a TLS record, or in the form of SSL 2, which Java 6 uses to ask for TLS. */
export const TLS_FIRST_BYTES = [0x16, 0x80];

/** Left to choose, a caller could pick a finite-field group of 8,192 bits, which is costly for the node. */
const CURVES = 'X25519:P-256:P-384';
/** What a server on Java 7 or earlier offers. */
const SMALLEST_DH_BITS = 768;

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
  // What OpenSSL is told with "!" cannot be added back, but with "-" it can. Some builds of Node have "!kDHE".
  const defaults = DEFAULT_CIPHERS.split(':').flatMap((name) =>
    name === '!aNULL' ? [] : name.replace('!kDHE', '-kDHE'),
  );
  const ciphers = [...defaults, 'ADH-AES128-SHA', '@SECLEVEL=0'];
  return createSecureContext({
    ...certificate,
    ciphers: ciphers.join(':'),
    minVersion: 'TLSv1',
    dhparam: 'auto',
    ecdhCurve: CURVES,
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
      : connect({ socket, secureContext, rejectUnauthorized: false, minDHSize: SMALLEST_DH_BITS });
  secure.on('error', ignoreError);
  // Outside a tls.Server, nothing else closes a socket whose handshake ended half-way.
  const abort = (): void => void secure.destroy();
  secure.once('end', abort).once('_tlsError', abort);
  try {
    await nextEvent(secure, side === 'server' ? 'secure' : 'secureConnect');
  } catch {
    throw new Refusal('tlsFailed', 'the TLS handshake failed');
  }
  return secure.off('end', abort);
}
