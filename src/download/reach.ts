// How a download opens a connection to a server: straight or through a proxy, and with TLS or without.
import { once } from 'node:events';
import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import { errorCode, errorReason, errorRemedy } from '../base/errors.js';
import { formatDuration } from '../base/format.js';
import { dial, unlessAborted } from '../net/dialling/dial.js';
import { familyOf, formatHostPort, type HostPort } from '../wire/address.js';
import { isUnreachable, withRemedy } from './faults.js';
import type { Proxy } from './proxy/settings.js';
import { LoginRefused, openTunnel, targetFor } from './proxy/tunnel.js';
import { Unfit, Unreachable } from './source-errors.js';
import { interruptible } from './waiting.js';

export const SILENCE_MS = { dialling: 15_000, reading: 60_000 };

export interface Way {
  tls?: boolean;
  /** The local address to dial from, where its family fits. */
  from?: string | undefined;
  proxy?: Proxy | undefined;
  /** The connection ends at the proxy, which makes the requests. */
  endsAtProxy?: boolean;
  /** Only for a connection with no TLS and no proxy. */
  onread?: OnReadOpts | undefined;
}

export const silence = (ms: number): Error => new Unreachable(`silent for ${formatDuration(ms)}`);

/** `signal` ends the attempt, and has no hold on the socket afterwards. */
export async function reach(server: HostPort, way: Way, signal: AbortSignal): Promise<Socket> {
  const socket = await (way.proxy ? throughProxy(server, way.proxy, way, signal) : call(server, way, signal));
  return way.tls ? secure(socket, server.host, signal) : socket;
}

async function call(address: HostPort, { from, onread }: Way, signal: AbortSignal): Promise<Socket> {
  const { socket } = await dial(address, {
    signal,
    timeoutMs: SILENCE_MS.dialling,
    open: ({ ip, port }) => {
      const localAddress = from !== undefined && familyOf(from) === familyOf(ip) ? from : undefined;
      return connect({ host: ip, port, localAddress, noDelay: true, ...(onread && { onread }) });
    },
  });
  return socket;
}

/** Closes the socket if `work` fails, falls silent or is interrupted. */
async function settingUp(socket: Socket, signal: AbortSignal, work: () => Promise<unknown>): Promise<Socket> {
  const onSilence = (): void => void socket.destroy(silence(SILENCE_MS.reading));
  try {
    socket.setTimeout(SILENCE_MS.reading, onSilence);
    await interruptible(signal, () => socket.destroy(new Error('stopped')), work);
    return socket.setTimeout(0, onSilence);
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

async function secure(plain: Socket, host: string, signal: AbortSignal): Promise<Socket> {
  const { connect: connectTls } = await import('node:tls');
  if (plain.destroyed) throw new Error('closed the connection');
  const socket = connectTls({ socket: plain, host, servername: isIP(host) ? undefined : host });
  socket.on('error', () => undefined);
  return settingUp(socket, signal, () => once(socket, 'secureConnect')).catch((error: unknown) => {
    const code = errorCode(error) ?? '';
    if (/CERT|SIGNATURE/.test(code)) {
      throw withRemedy(new Unfit(`has a bad certificate: ${errorReason(error)}`), errorRemedy(error));
    }
    if (!/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code)) throw error;
    throw withRemedy(new Unfit('does not speak TLS on that port'), 'check the port, or write http: for https:');
  });
}

async function throughProxy(server: HostPort, proxy: Proxy, way: Way, signal: AbortSignal): Promise<Socket> {
  const target = await unlessAborted(targetFor(proxy, server), signal);
  try {
    const socket = await reach(proxy, { tls: proxy.kind === 'https' }, signal);
    return way.endsAtProxy ? socket : await settingUp(socket, signal, () => openTunnel(socket, proxy, target));
  } catch (error) {
    throw proxyFault(proxy, error);
  }
}

/** The same kind of fault, told so that the user looks at the proxy and not at the server. */
export function proxyFault(proxy: Proxy, error: unknown): Error {
  const { variable, kind } = proxy;
  const Kind = error instanceof Unfit ? Unfit : isUnreachable(error) ? Unreachable : Error;
  return withRemedy(
    new Kind(`the proxy ${formatHostPort(proxy)}: ${errorReason(error)}`),
    error instanceof LoginRefused
      ? `put the proxy's login in ${variable}, as ${kind}://USER:PASSWORD@${formatHostPort(proxy)}`
      : ((error as { remedy?: string }).remedy ??
          `check ${variable}, or name the server in no_proxy to go round the proxy`),
  );
}
