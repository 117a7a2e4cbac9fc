import { LRUCache } from 'lru-cache';
import type { HeaderFields } from '../../wire/handshake.js';
import { proxyFor, takesRequests } from '../proxy/settings.js';
import { LoginRefused } from '../proxy/tunnel.js';
import { proxyFault } from '../reach.js';
import { Unfit } from '../source-errors.js';
import { Connection, type Reply } from './connection.js';
import { Cookies } from './cookies.js';
import { basicAuthorization, hostOf, lenientUrl, loginOf } from './urls.js';

const MAX_REDIRECTS = 10;
const MAX_IDLE_CONNECTIONS = 4;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface WebReply {
  connection: Connection;
  reply: Reply;
  /** After any redirects. */
  url: URL;
  redirected: boolean;
  /** A proxy made the request, so the reply may be the proxy's own. */
  proxied: boolean;
}

export interface WebOptions {
  cookies?: Cookies;
  /** The local address to dial from, and more headers. Neither applies after a redirect. */
  from?: string | undefined;
  greeting?: (localIp: string) => HeaderFields;
}

/** As a proxy is told it. FTP has no header for a login, so there that stays in the URL. */
const serverOf = (url: URL): string =>
  url.protocol === 'ftp:' && loginOf(url) ? `ftp://${url.username}:${url.password}@${url.host}` : url.origin;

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
      const { reply, ...answer } = await this.request(url, fields, redirects === 0 ? this.options : {});
      await this.cookies.keep(reply.cookies, url);
      const location = reply.headers.get('Location');
      if (!REDIRECTS.includes(reply.status) || !location) return { ...answer, reply, url, redirected: redirects > 0 };
      await answer.connection.skipBody(reply);
      const target = lenientUrl(location, names, url);
      if (!target || !/^https?:$/.test(target.protocol)) throw new Unfit('redirected to something that is not HTTP');
      // A login goes along to the same server, and to no other.
      if (target.origin === url.origin && !loginOf(target))
        [target.username, target.password] = [url.username, url.password];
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
  ): Promise<Pick<WebReply, 'connection' | 'reply' | 'proxied'>> {
    this.signal.throwIfAborted();
    const tls = url.protocol === 'https:';
    const proxy = proxyFor(url);
    const proxied = takesRequests(proxy, url);
    const way = { tls, from: options.from, proxy, endsAtProxy: proxied };
    const kept = this.connections.get(url.origin);
    const connection = kept?.usable ? kept : Connection.to(hostOf(url, tls ? 443 : 80), way);
    const wasIdle = connection.reused;
    this.connections.set(url.origin, connection);
    try {
      await connection.established();
      const reply = await connection.request((proxied ? serverOf(url) : '') + url.pathname + url.search, {
        Host: url.host,
        Accept: '*/*',
        'Accept-Encoding': 'identity',
        Authorization: basicAuthorization(loginOf(url)),
        'Proxy-Authorization': proxied && basicAuthorization(proxy!.login),
        Cookie: this.cookies.headerFor(url),
        ...options.greeting?.(connection.localIp),
        ...fields,
      });
      if (proxied && reply.status === 407) throw proxyFault(proxy!, new LoginRefused(`answered 407 ${reply.reason}`));
      return { connection, reply, proxied };
    } catch (error) {
      const closedByUs = !this.connections.delete(url.origin);
      if (wasIdle && !closedByUs && !(error instanceof Unfit)) return this.request(url, fields, options);
      throw error;
    }
  }
}
