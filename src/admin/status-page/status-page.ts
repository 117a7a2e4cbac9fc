import type { IncomingMessage, ServerResponse } from 'node:http';
import { hostname } from 'node:os';
import { errorMessage } from '../../base/errors.js';
import { gatherPageData, type Watched } from './gather.js';
import { History } from './history.js';
import { isOwnHost } from './own-host.js';
import { type Content, pageFile } from './page-files.js';

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With these two, the browser refuses to parse any string as markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

const HEADERS = {
  'Content-Security-Policy': CONTENT_SECURITY_POLICY,
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store',
};

const FOREIGN_HOST =
  "the status page answers only to an IP address, localhost or this machine's name; allow a proxy's name with --metrics-name NAME";

const text = (line: string): Content => ({ type: 'text/plain', body: `${line}\n` });

/** The read-only page on the metrics port: its files, its data, and the history behind its charts. */
export class StatusPage {
  private readonly history: History;

  constructor(private readonly watched: Watched) {
    this.history = new History(watched.node.clock, () => watched.statistics());
  }

  serve(request: IncomingMessage, response: ServerResponse): void {
    const [status, { type, body }] = this.answer(request);
    response.writeHead(status, { ...HEADERS, 'Content-Type': `${type}; charset=utf-8` }).end(body);
  }

  stop(): void {
    this.history.stop();
  }

  private answer({ url = '', headers }: IncomingMessage): [status: number, Content] {
    const [path = '', query] = url.split('?');
    const notFound = text('try /, /metrics or /healthz');
    if (path !== '/' && !path.startsWith('/page/')) return [404, notFound];
    if (!isOwnHost(headers.host, [hostname(), ...this.watched.node.settings.metricsName]))
      return [403, text(FOREIGN_HOST)];
    if (path === '/page/data.json') {
      const range = new URLSearchParams(query).get('range') ?? 'hour';
      if (range !== 'hour' && range !== 'day') return [400, text('range is hour or day')];
      const body = JSON.stringify(gatherPageData(this.watched, this.history, range));
      return [200, { type: 'application/json', body }];
    }
    try {
      const file = pageFile(path);
      return file ? [200, file] : [404, notFound];
    } catch (error) {
      // The node may be out of descriptors, or an upgrade may have moved the files. Neither must stop it.
      return [500, text(`cannot read the page's files: ${errorMessage(error)}`)];
    }
  }
}
