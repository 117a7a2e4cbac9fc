import type { IncomingMessage, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream';
import { createDeflate } from 'node:zlib';
import { nextTurn } from '../../base/next-turn.js';
import { errorMessage } from '../../base/errors.js';
import { emptyTally } from '../../base/tally.js';
import { KeyedRates } from '../../base/keyed-rates.js';
import type { HttpHandler, ServentHost } from '../../net/http/servent-host.js';
import { remoteEndpoint } from '../../net/sockets/sockets.js';
import type { LocalFile } from '../../routing/queries/local-content.js';
import { subscriberOf } from '../../wire/address.js';
import type { Catalogue } from '../index/catalogue.js';
import { replyEmpty } from './replies.js';
import type { Transfers } from './transfers.js';

const HITS_TYPE = 'application/x-gnutella-packets';
export const MAX_BROWSES = 8;
/** For each address: a rate a second, then a burst. */
export const BROWSE_RATE = [0.1, 5] as const;
const ADDRESSES_REMEMBERED = 1000;
const RETRY_SECONDS = 60;
/** The node's other work gets a turn after this many files have been listed. */
const FILES_PER_TURN = 100;

type Host = Pick<ServentHost, 'settings' | 'clock' | 'log' | 'hitsFor'>;

/** Whether an `Accept` or `Accept-Encoding` header names `token`, and does not refuse it with `q=0`. */
function accepts(header: string | string[] | undefined, token: string): boolean {
  return String(header)
    .toLowerCase()
    .split(',')
    .map((item) => item.split(';').map((part) => part.trim()))
    .some(([name, ...parameters]) => name === token && !parameters.some((text) => /^q=0(\.0*)?$/.test(text)));
}

/** Browse host: answers `GET /` with the shared files, as a stream of query hits. */
export class BrowseServer {
  readonly requests = emptyTally(['completed', 'aborted', 'limited', 'disabled']);
  /** The replies under way, by address. Each address may have one. */
  private readonly running = new Map<string, { response: ServerResponse; done: Promise<void> }>();
  private readonly rates: KeyedRates;

  constructor(
    private readonly host: Host,
    private readonly catalogue: Catalogue,
    private readonly transfers: Transfers,
  ) {
    this.rates = new KeyedRates(host.clock, BROWSE_RATE, ADDRESSES_REMEMBERED);
  }

  readonly handle: HttpHandler = (request, response) => {
    const { method, url = '', headers, socket } = request;
    const asksForList = /^(https?:\/\/[^/]*)?\/(\?|$)/i.test(url) && accepts(headers.accept, HITS_TYPE);
    const ip = remoteEndpoint(socket)?.ip;
    if (method !== 'GET' || !asksForList || ip === undefined) return false;
    const address = subscriberOf(ip);
    if (!this.host.settings.browse) {
      this.requests.disabled++;
      replyEmpty(response, 403, 'Browse Host Disabled', { Connection: 'close' });
    } else if (this.running.size >= MAX_BROWSES || this.running.has(address) || !this.rates.take(address)) {
      this.requests.limited++;
      replyEmpty(response, 503, 'Too Many Browse Requests', { 'Retry-After': RETRY_SECONDS, Connection: 'close' });
    } else {
      const done = this.answer(request, response, ip).finally(() => this.running.delete(address));
      this.running.set(address, { response, done });
    }
    return true;
  };

  async hangUp(): Promise<void> {
    const running = [...this.running.values()];
    for (const { response } of running) response.req.socket.destroy();
    await Promise.all(running.map(({ done }) => done));
  }

  private async *list(ip: string, userAgent: string | undefined): AsyncGenerator<Buffer> {
    const files: LocalFile[] = [];
    const takeHits = (): Buffer => Buffer.concat(this.host.hitsFor(files.splice(0), ip, userAgent));
    let seen = 0;
    for (const file of this.catalogue.findable()) {
      if (file) files.push(file);
      if (++seen % FILES_PER_TURN !== 0) continue;
      yield takeHits();
      await nextTurn();
    }
    yield takeHits();
  }

  private async answer({ headers, socket }: IncomingMessage, response: ServerResponse, ip: string): Promise<void> {
    const deflated = accepts(headers['accept-encoding'], 'deflate');
    // Old LimeWires cannot read chunks, so closing marks the end.
    response.removeHeader('Transfer-Encoding');
    const encoding = deflated && { 'Content-Encoding': 'deflate' };
    response.writeHead(200, { 'Content-Type': HITS_TYPE, ...encoding, Connection: 'close' }).flushHeaders();
    let completed = false;
    try {
      const chunks = this.list(ip, headers['user-agent']);
      const body = deflated ? pipeline(chunks, createDeflate(), () => undefined) : chunks;
      completed = await this.transfers.sendOther(body, response);
    } catch (error) {
      this.host.log.error({ reason: errorMessage(error) }, 'cannot list the shared files');
    }
    this.requests[completed ? 'completed' : 'aborted']++;
    if (completed) response.end();
    else socket.destroy();
  }
}
