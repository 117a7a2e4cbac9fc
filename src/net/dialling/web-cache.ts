import { decodeText } from '../../base/text-file.js';
import { USER_AGENT, VERSION } from '../../base/version.js';
import { type Endpoint, parseEndpoint } from '../../wire/address.js';
import { retryAfterMs } from './retry-after.js';

export const MAX_WEB_CACHE_BYTES = 65_536;

export class WebCacheRefusal extends Error {
  readonly retryAfterMs: number;

  constructor({ status, statusText, headers }: Response) {
    super(`it named no host (HTTP ${status})`);
    this.retryAfterMs = retryAfterMs(status, statusText, headers.get('Retry-After') ?? undefined);
  }
}

/** Version 1 of GWebCache answers `IP:PORT` on each line, and version 2 `H|IP:PORT|AGE`. */
export function parseWebCache(body: Buffer): Endpoint[] {
  return decodeText(body)
    .text.split('\n')
    .flatMap((line) => parseEndpoint(/^h\|/i.test(line) ? line.split('|')[1]! : line) ?? []);
}

/** One request that a cache of either version understands. */
export async function fetchWebCache(base: URL, signal: AbortSignal): Promise<Endpoint[]> {
  const url = new URL(base);
  const parameters = { hostfile: '1', get: '1', net: 'gnutella', client: 'OSQH', version: VERSION };
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  const response = await fetch(url, {
    headers: { 'User-Agent': USER_AGENT },
    // A redirect could lead anywhere, our own LAN included.
    redirect: 'error',
    signal,
  });
  let body = Buffer.alloc(0);
  for await (const chunk of response.body ?? []) {
    body = Buffer.concat([body, chunk as Uint8Array]);
    if (body.length > MAX_WEB_CACHE_BYTES) throw new Error('its answer is too long');
  }
  const hosts = response.ok ? parseWebCache(body) : [];
  if (hosts.length === 0) throw new WebCacheRefusal(response);
  return hosts;
}
