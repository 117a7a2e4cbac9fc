import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { createServer } from '../../base/node-http.js';
import { USER_AGENT } from '../../base/version.js';
import type { Core } from '../../routing/core.js';
import type { TcpMeter } from '../caps/tcp-meter.js';
import { RequestGate } from './request-gate.js';
import type { HttpHandler } from './servent-host.js';
import { SocketPool } from '../sockets/socket-pool.js';
import { remoteEndpoint } from '../sockets/sockets.js';

export const MAX_HTTP_HEADER_BYTES = 16_384;
export const HTTP_HEADER_TIMEOUT_MS = 15_000;
const KEEP_ALIVE_MS = 60_000;
/** On top of one for each upload slot and each place in the queue. */
const SPARE_CONNECTIONS = 512;

/** A short reply that ends the connection. */
export function answerAndClose(
  response: ServerResponse,
  code: number,
  text: string,
  headers: Record<string, string> = {},
): true {
  const body = `${text}\n`;
  response.writeHead(code, text, {
    ...headers,
    'Content-Type': 'text/plain',
    'Content-Length': body.length,
    Connection: 'close',
  });
  response.end(body);
  return true;
}

/** HTTP on the Gnutella port. Each request goes to the first handler that wants it. */
export class HttpService {
  readonly handlers: HttpHandler[] = [];
  meterFor: ((socket: Socket) => TcpMeter) | undefined;
  private repliesUnderWay = 0;
  private readonly server: Server;
  private readonly connections: SocketPool;

  constructor(
    private readonly core: Pick<Core, 'settings' | 'stats'>,
    private readonly onInternalError: (error: unknown) => void,
    keepAliveMs = KEEP_ALIVE_MS,
  ) {
    const { settings, stats } = core;
    const forUploads = settings.share.length > 0 ? settings.uploadQueue + settings.uploadSlots : 0;
    this.connections = new SocketPool(
      { total: SPARE_CONNECTIONS + forUploads, perAddress: 32, perPrivateAddress: 384 },
      (socket, limit) => {
        stats.refusals[limit === 'total' ? 'tooManyPending' : 'tooManyFromAddress']++;
        socket.destroy();
      },
    );
    this.server = createServer(
      {
        maxHeaderSize: MAX_HTTP_HEADER_BYTES,
        headersTimeout: HTTP_HEADER_TIMEOUT_MS,
        requestTimeout: 2 * HTTP_HEADER_TIMEOUT_MS,
        keepAliveTimeout: keepAliveMs,
        connectionsCheckingInterval: 2000,
        // Old servents send no Host header.
        requireHostHeader: false,
        // gtk-gnutella folds long headers. The risk, request smuggling, needs a proxy that reads them otherwise.
        insecureHTTPParser: true,
      },
      (request, response) => this.handle(request, response),
    );
    this.server.on('clientError', (error: NodeJS.ErrnoException, socket) => {
      const status = error.code === 'HPE_HEADER_OVERFLOW' ? '431 Request Header Fields Too Large' : '400 Bad Request';
      if (error.code?.startsWith('HPE_'))
        socket.write(`HTTP/1.1 ${status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`);
      if (error.code?.startsWith('HPE_') || error.code === 'ERR_HTTP_REQUEST_TIMEOUT') stats.refusals.badHttp++;
      socket.destroy();
    });
    // The server never listens, but only this event makes it enforce its timeouts.
    this.server.emit('listening');
  }

  /** A reply is being sent, as it is for the whole of an upload. */
  get isAnswering(): boolean {
    return this.repliesUnderWay > 0;
  }

  serve(socket: Socket): void {
    const remote = remoteEndpoint(socket);
    if (!remote) return void socket.destroy();
    this.connections.add(socket, remote.ip);
    const gate = new RequestGate(socket, this.meterFor?.(socket));
    this.server.emit('connection', gate);
    gate.start();
  }

  close(): void {
    this.server.close();
    this.hangUp();
  }

  hangUp(): void {
    this.connections.destroyAll();
  }

  private handle(request: IncomingMessage, response: ServerResponse): void {
    if (request.socket instanceof RequestGate && !request.socket.holdFor(response)) {
      if (!request.socket.destroyed) this.core.stats.refusals.badHttp++;
      return void request.socket.destroy();
    }
    this.repliesUnderWay++;
    response.once('close', () => this.repliesUnderWay--);
    response.setHeader('Server', USER_AGENT);
    try {
      if (!this.handlers.some((handler) => handler(request, response))) answerAndClose(response, 404, 'Not Found');
    } catch (error) {
      this.onInternalError(error);
      request.socket.destroy();
    }
  }
}
