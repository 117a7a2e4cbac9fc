import { unescape } from 'node:querystring';
import { LRUCache } from 'lru-cache';
import { errorCode, errorMessage } from '../../base/errors.js';
import type { HeaderFields } from '../../wire/handshake.js';
import { Unfit } from '../source-errors.js';
import { Connection, type Reply } from './connection.js';
import { Cookies } from './cookies.js';
import { hostOf, lenientUrl } from './urls.js';

const MAX_REDIRECTS = 10;
const MAX_IDLE_CONNECTIONS = 4;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface WebReply {
  connection: Connection;
  reply: Reply;
  /** After any redirects. */
  url: URL;
  redirected: boolean;
}

export interface WebOptions {
  cookies?: Cookies;
  /** The local address to dial from, and more headers. Neither applies after a redirect. */
  from?: string | undefined;
  greeting?: (localIp: string) => HeaderFields;
}

/** HTTP and HTTPS requests to web servers, one at a time, over connections that are kept. */
export class WebClient {
  private readonly connections = new LRUCache<string, Connection>({
    max: MAX_IDLE_CONNECTIONS,
    dispose: (connection) => connection !== this.released && connection.close(),
  });
  private readonly cookies: Cookies;
  private released: Connection | undefined;

  /** Once `signal` has aborted it dials no more. It takes `close` to end a request. */
  constructor(
    private readonly signal: AbortSignal,
    private readonly options: WebOptions = {},
  ) {
    this.cookies = options.cookies ?? new Cookies();
  }

  /**
   * Follows redirects afresh each time: they may differ from file to file, and signed ones expire. `names` are the
   * file's, which help to read a careless one.
   */
  async get(url: URL, fields: HeaderFields, names: readonly string[] = []): Promise<WebReply> {
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const { connection, reply } = await this.request(url, fields, redirects === 0 ? this.options : {});
      await this.cookies.keep(reply.cookies, url);
      const location = reply.headers.get('Location');
      if (!REDIRECTS.includes(reply.status) || !location) return { connection, reply, url, redirected: redirects > 0 };
      await connection.skipBody(reply);
      const target = lenientUrl(location, names, url);
      if (!target || !/^https?:$/.test(target.protocol)) throw new Unfit('redirected to something that is not HTTP');
      url = target;
    }
    throw new Unfit(`redirected more than ${MAX_REDIRECTS} times`);
  }

  /** Leaves a reply's connection to its new owner. */
  release({ connection, url }: WebReply): void {
    this.released = connection;
    this.connections.delete(url.origin);
  }

  close(): void {
    this.connections.clear();
  }

  private async request(
    url: URL,
    fields: HeaderFields,
    options: WebOptions,
  ): Promise<Pick<WebReply, 'connection' | 'reply'>> {
    this.signal.throwIfAborted();
    const tls = url.protocol === 'https:';
    const kept = this.connections.get(url.origin);
    const connection = kept?.usable ? kept : Connection.to(hostOf(url, tls ? 443 : 80), { tls, from: options.from });
    const wasIdle = connection.reused;
    this.connections.set(url.origin, connection);
    const login = url.username && Buffer.from(unescape(`${url.username}:${url.password}`)).toString('base64');
    try {
      await connection.established();
      const reply = await connection.request(url.pathname + url.search, {
        Host: url.host,
        Accept: '*/*',
        'Accept-Encoding': 'identity',
        Authorization: login && `Basic ${login}`,
        Cookie: this.cookies.headerFor(url),
        ...options.greeting?.(connection.localIp),
        ...fields,
      });
      return { connection, reply };
    } catch (error) {
      const closedByUs = !this.connections.delete(url.origin);
      if (wasIdle && !closedByUs && !(error instanceof Unfit)) return this.request(url, fields, options);
      const isCertificate = /CERT|SIGNATURE/.test(errorCode(error) ?? '');
      throw isCertificate ? new Unfit(`has a bad certificate: ${errorMessage(error)}`) : error;
    }
  }
}
