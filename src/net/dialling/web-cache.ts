import { isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { decodeText } from '../../base/text-file.js';
import { USER_AGENT, VERSION } from '../../base/version.js';
import { type Endpoint, parseEndpoint } from '../../wire/address.js';
import { type HttpAnswer, httpExchange } from './http-exchange.js';
import { retryAfterMs } from './retry-after.js';

export const MAX_WEB_CACHE_BYTES = 65_536;

export class WebCacheRefusal extends Error {
  readonly retryAfterMs: number;

  constructor({ status, statusText, headers }: HttpAnswer) {
    super(`it ${status >= 300 && status < 400 ? 'gave a redirect' : 'named no host'} (HTTP ${status})`);
    this.retryAfterMs = retryAfterMs(status, statusText, headers['retry-after']);
  }
}

/** Version 1 of GWebCache answers `IP:PORT` on each line, and version 2 `H|IP:PORT|AGE`. */
export function parseWebCache(body: Buffer): Endpoint[] {
  return decodeText(body)
    .text.split('\n')
    .flatMap((line) => parseEndpoint(/^h\|/i.test(line) ? line.split('|')[1]! : line) ?? []);
}

/** One request that a cache of either version understands. A redirect could lead anywhere, so none is followed. */
export async function fetchWebCache(base: URL, socket: Socket, signal: AbortSignal): Promise<Endpoint[]> {
  const url = new URL(base);
  const parameters = { hostfile: '1', get: '1', net: 'gnutella', client: 'OSQH', version: VERSION };
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  const host = url.hostname.replace(/^\[(.*)\]$/, '$1');
  const carrier =
    url.protocol === 'https:' ? connectTls({ socket, host, servername: isIP(host) ? undefined : host }) : socket;
  const question = { headers: { 'User-Agent': USER_AGENT }, maxBytes: MAX_WEB_CACHE_BYTES, signal };
  const answer = await httpExchange(carrier, url, question);
  const hosts = answer.status < 300 ? parseWebCache(answer.body) : [];
  if (hosts.length === 0) throw new WebCacheRefusal(answer);
  return hosts;
}
