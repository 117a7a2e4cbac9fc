import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { RequestGate } from '../../net/http/request-gate.js';
import type { Endpoint } from '../../wire/address.js';
import type { Connection } from '../queue/place.js';
import { replyEmpty } from './replies.js';

const MAX_USER_AGENT_LENGTH = 80;
/** libtorrent never asks again for a file that it got an error for, even a 503. It does come back after a hang-up. */
const GIVES_UP_ON_503 = /libtorrent|qbittorrent|deluge/i;

/** One client's socket. Its requests come one at a time. */
export class ClientConnection implements Connection {
  /** Resolves when every request so far has been dealt with, and its file is closed. */
  idle = Promise.resolve();
  /** libtorrent sends it with the first request only. */
  readonly userAgent: string;
  /** The other sources that it has been told of. */
  readonly toldSources = new Set<Endpoint>();

  constructor(
    private readonly socket: Socket,
    readonly ip: string,
    firstRequest: IncomingMessage,
  ) {
    this.userAgent = (firstRequest.headers['user-agent'] ?? '').slice(0, MAX_USER_AGENT_LENGTH);
  }

  get closed(): boolean {
    return this.socket.destroyed;
  }

  /** The client has sent its next request without waiting for this reply. */
  get pipelines(): boolean {
    return this.socket instanceof RequestGate && this.socket.hasWaitingRequest;
  }

  /** It has sent so many ahead that no more are read for now. */
  get readingPaused(): boolean {
    return this.socket instanceof RequestGate && this.socket.isFull;
  }

  /** `answer` must not reject. */
  inTurn(answer: () => Promise<void>): void {
    this.idle = this.idle.then(() => (this.closed ? undefined : answer()));
  }

  /** Tells the client to ask again later. */
  putOff(response: ServerResponse, reason: string, headers: OutgoingHttpHeaders): void {
    if (GIVES_UP_ON_503.test(this.userAgent)) this.socket.end();
    else replyEmpty(response, 503, reason, headers);
  }

  /** Lifts the server's idle limit, which it sets as a reply ends. A wait in the queue has its own, longer one. */
  holdOpenAfter(response: ServerResponse): void {
    if (response.shouldKeepAlive) response.setHeader('Connection', 'keep-alive');
    response.once('finish', () => this.socket.setTimeout(0));
  }

  close(): void {
    this.socket.destroy();
  }
}
