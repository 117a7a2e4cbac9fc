import http, { type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { errorCode, errorMessage } from '../../base/errors.js';
import { formatDuration } from '../../base/format.js';
import { USER_AGENT } from '../../base/version.js';
import { MAX_HANDSHAKE_BYTES } from '../../wire/handshake.js';
import { parseRetryAfter } from '../../wire/queue-headers.js';
import type { Range } from '../content.js';
import { describeBody, formatRange, parseContentRange } from '../http-fields.js';
import { Later, Unfit } from '../source.js';
import { Missing, STALL_MS, type Transfer, type Transport } from './transport.js';
import { redirectTarget } from './urls.js';

export const MAX_REDIRECTS = 10;

const REDIRECTS = [301, 302, 303, 307, 308];
const BUSY = [429, 503, 509];
const MISSING = [400, 403, 404, 410];

export class HttpTransport implements Transport {
  private readonly agents = new Map<string, http.Agent>();

  async fetch(url: URL, range: Range, names: readonly string[], signal: AbortSignal): Promise<Transfer> {
    const { response, finalUrl } = await this.get(url, { Range: formatRange(range) }, names, signal);
    const status = response.statusCode ?? 0;
    const header = (name: string): string | undefined => response.headers[name]?.toString();
    const isListing = finalUrl.pathname.endsWith('/') && header('content-type')?.startsWith('text/html');
    const { range: sent, facts } = describeBody(status, header);
    if (!isListing && (status === 200 || (status === 206 && sent))) {
      return { start: sent?.start ?? 0, end: sent?.end, facts, body: response };
    }
    response.destroy();
    const answer = `answered ${status} ${response.statusMessage ?? ''}`.trim();
    if (status === 416 && parseContentRange(header('content-range')).total === 0) {
      return { start: 0, end: 0, facts: { ...facts, length: 0 }, body: Readable.from([]) };
    }
    if (BUSY.includes(status)) throw new Later(`busy (${status})`, parseRetryAfter(response.headers));
    if (status === 416 || MISSING.includes(status)) throw new Missing(answer);
    if (status >= 500 || status === 408) throw new Error(answer);
    if (isListing && status < 300) throw new Missing('sent a folder listing');
    throw new Unfit(status === 206 ? 'answered 206 with no valid Content-Range' : answer);
  }

  /** Follows redirects afresh each time: they may differ from file to file, and signed ones expire. */
  async get(
    url: URL,
    headers: OutgoingHttpHeaders,
    names: readonly string[],
    signal: AbortSignal,
  ): Promise<{ response: IncomingMessage; finalUrl: URL }> {
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const response = await this.request(url, headers, signal);
      const { location } = response.headers;
      if (!REDIRECTS.includes(response.statusCode ?? 0) || !location) return { response, finalUrl: url };
      // Reading a short body out keeps the connection.
      if (response.complete) response.resume();
      else response.destroy();
      const target = redirectTarget(location, names, url);
      if (!target || !/^https?:$/.test(target.protocol)) throw new Unfit('redirected to something that is not HTTP');
      url = target;
    }
    throw new Unfit(`redirected more than ${MAX_REDIRECTS} times`);
  }

  close(): void {
    for (const agent of this.agents.values()) agent.destroy();
  }

  private async request(url: URL, fields: OutgoingHttpHeaders, signal: AbortSignal): Promise<IncomingMessage> {
    const library = url.protocol === 'https:' ? await import('node:https') : http;
    const agent = this.agents.get(url.protocol) ?? new library.Agent({ keepAlive: true, maxFreeSockets: 1 });
    this.agents.set(url.protocol, agent);
    const headers = { 'User-Agent': USER_AGENT, Accept: '*/*', 'Accept-Encoding': 'identity', ...fields };
    signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      let response: IncomingMessage | undefined;
      const request = library.get(url, { agent, headers, timeout: STALL_MS, maxHeaderSize: MAX_HANDSHAKE_BYTES });
      // Unlike the `signal` option, this lets go of a connection once it is back in the pool.
      const abort = (): void => void request.destroy(new Error('stopped'));
      signal.addEventListener('abort', abort);
      request.on('close', () => signal.removeEventListener('abort', abort));
      request.on('timeout', () => (response ?? request).destroy(new Error(`silent for ${formatDuration(STALL_MS)}`)));
      request.on('error', (error) => reject(explained(error)));
      request.on('response', (message) => resolve((response = message.on('error', () => undefined))));
    });
  }
}

function explained(error: Error): Error {
  const code = errorCode(error) ?? '';
  if (code === 'HPE_HEADER_OVERFLOW') return new Unfit('sent headers that are too long');
  if (code.startsWith('HPE_')) return new Unfit('does not speak HTTP');
  return /CERT|SIGNATURE/.test(code) ? new Unfit(`has a bad certificate: ${errorMessage(error)}`) : error;
}
