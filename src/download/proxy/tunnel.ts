// Asks a proxy for a connection to a server: by CONNECT (RFC 9110, 9.3.6), SOCKS 5 (RFC 1928 and 1929) or SOCKS 4.
import { isIP, type Socket } from 'node:net';
import ipaddr from 'ipaddr.js';
import { USER_AGENT } from '../../base/version.js';
import { resolveHost } from '../../net/dialling/resolve.js';
import { formatHostPort, type HostPort } from '../../wire/address.js';
import { formatHeaderBlock } from '../../wire/handshake.js';
import { basicAuthorization, type Login } from '../http/urls.js';
import { Unfit, Unreachable } from '../source-errors.js';
import type { Proxy } from './settings.js';

export const MAX_PROXY_REPLY_BYTES = 64 * 1024;
const Socks = { connect: 1, noLogin: 0, login: 2, ipv4: 1, name: 3, ipv6: 4, granted4: 90 } as const;
const SOCKS5_REFUSALS: Record<number, () => Error> = {
  2: () => new Unfit('does not allow it'),
  5: () => new Error('was refused by the server'),
  7: () => new Unfit('makes no connections'),
  8: () => new Unfit('does not take this kind of address'),
};

/** The proxy wants a login, or another one. */
export class LoginRefused extends Unfit {}

/** Sends `request`, and reads a reply. `sizeOf` says how long that is, once enough has come to tell. */
function ask(socket: Socket, request: Buffer | string, sizeOf: (start: Buffer) => number | undefined): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    let bytes = Buffer.alloc(0);
    const onClose = (): void => reject(socket.errored ?? new Error('closed the connection'));
    const onData = (chunk: Buffer): void => {
      bytes = Buffer.concat([bytes, chunk]);
      const size = sizeOf(bytes) ?? Infinity;
      if (bytes.length < size && bytes.length < MAX_PROXY_REPLY_BYTES) return;
      socket.pause().off('data', onData).off('close', onClose);
      if (bytes.length < size) return reject(new Unfit('sent a reply that is too long'));
      // An FTP server's greeting may have come with it.
      if (bytes.length > size) socket.unshift(bytes.subarray(size));
      resolve(bytes.subarray(0, size));
    };
    if (socket.destroyed) return onClose();
    socket.on('data', onData).on('close', onClose).resume().write(request);
  });
}

async function connectByHttp(socket: Socket, { login }: Proxy, target: HostPort): Promise<void> {
  const where = formatHostPort(target);
  const fields = { Host: where, 'Proxy-Authorization': basicAuthorization(login), 'User-Agent': USER_AGENT };
  const reply = await ask(socket, formatHeaderBlock(`CONNECT ${where} HTTP/1.1`, fields), (start) =>
    start[0] === 'H'.charCodeAt(0) ? /^.*?\n\r?\n/s.exec(start.toString('latin1'))?.[0].length : 1,
  );
  const [, answer, status = ''] = /^HTTP\/[\d.]+ +((\d{3})[^\r\n]{0,200})/.exec(reply.toString('latin1')) ?? [];
  if (!answer) throw new Unfit('does not speak HTTP');
  if (status === '407') throw new LoginRefused(`answered ${answer}`);
  if (!status.startsWith('2')) throw new (status.startsWith('5') ? Unreachable : Unfit)(`answered ${answer}`);
}

const portBytes = (port: number): Buffer => Buffer.of(port >> 8, port & 255);
const addressBytes = (ip: string): Buffer => Buffer.from(ipaddr.parse(ip).toByteArray());

function counted(bytes: Buffer): Buffer {
  if (bytes.length > 255) throw new Unfit('takes no name or password of over 255 bytes');
  return Buffer.concat([Buffer.of(bytes.length), bytes]);
}

async function logInToSocks5(socket: Socket, login: Login | undefined): Promise<void> {
  const methods = login ? Buffer.of(Socks.noLogin, Socks.login) : Buffer.of(Socks.noLogin);
  const [version, method] = await ask(socket, Buffer.concat([Buffer.of(5), counted(methods)]), () => 2);
  if (version !== 5) throw new Unfit('does not speak SOCKS 5');
  if (method === Socks.noLogin) return;
  if (method !== Socks.login || !login) throw new LoginRefused('wants a login');
  const request = Buffer.concat([Buffer.of(1), counted(login.user), counted(login.password)]);
  if ((await ask(socket, request, () => 2))[1] !== 0) throw new LoginRefused('refused the login');
}

async function connectBySocks5(socket: Socket, { login }: Proxy, { host, port }: HostPort): Promise<void> {
  await logInToSocks5(socket, login);
  const type = isIP(host) === 4 ? Socks.ipv4 : isIP(host) === 6 ? Socks.ipv6 : Socks.name;
  const address = type === Socks.name ? counted(Buffer.from(host)) : addressBytes(host);
  const request = Buffer.concat([Buffer.of(5, Socks.connect, 0, type), address, portBytes(port)]);
  const [, result] = await ask(socket, request, ([, failed, , bound, length = 255]) =>
    failed ? 2 : 6 + (bound === Socks.ipv4 ? 4 : bound === Socks.ipv6 ? 16 : 1 + length),
  );
  if (result) throw SOCKS5_REFUSALS[result]?.() ?? new Unreachable(`cannot reach it (SOCKS error ${result})`);
}

async function connectBySocks4(socket: Socket, { login }: Proxy, { host, port }: HostPort): Promise<void> {
  if (isIP(host) === 6) throw new Unfit('speaks SOCKS 4, which has no IPv6');
  // SOCKS 4a marks a name with an address that cannot exist.
  const [address, name] = isIP(host) ? [host, ''] : ['0.0.0.1', `${host}\0`];
  const head = [Buffer.of(4, Socks.connect), portBytes(port), addressBytes(address)];
  const request = Buffer.concat([...head, login?.user ?? Buffer.alloc(0), Buffer.from(`\0${name}`)]);
  const [version, result] = await ask(socket, request, () => 8);
  if (version !== 0) throw new Unfit('does not speak SOCKS 4');
  if (result !== Socks.granted4) throw new Unreachable(`did not connect (SOCKS error ${result})`);
}

/** Where the proxy is to connect to. Plain `socks4` and `socks5` mean that names are looked up here. */
export async function targetFor({ kind }: Proxy, server: HostPort): Promise<HostPort> {
  if (kind !== 'socks4' && kind !== 'socks5') return server;
  return { host: (await resolveHost(server, [4])).ip, port: server.port };
}

/** Leaves `socket` paused, and joined to `target`. An error's message completes a sentence about the proxy. */
export function openTunnel(socket: Socket, proxy: Proxy, target: HostPort): Promise<void> {
  if (proxy.kind.startsWith('http')) return connectByHttp(socket, proxy, target);
  return proxy.kind.startsWith('socks5')
    ? connectBySocks5(socket, proxy, target)
    : connectBySocks4(socket, proxy, target);
}
