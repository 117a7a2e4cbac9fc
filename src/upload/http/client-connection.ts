import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Connection } from '../queue/place.js';

/** Requests that may wait behind the one being answered. gtk-gnutella sends one ahead. */
export const MAX_PIPELINED = 16;

/** One client's socket. `node:http` hands over pipelined requests all at once, and this answers them in turn. */
export class ClientConnection implements Connection {
  /** Resolves when every request so far has been dealt with. */
  idle = Promise.resolve();
  private unanswered = 0;

  constructor(
    private readonly socket: Socket,
    readonly ip: string,
  ) {}

  get closed(): boolean {
    return this.socket.destroyed;
  }

  /** False, with the connection closed, when too many are waiting. `answer` must not reject. */
  inTurn(answer: () => Promise<void>): boolean {
    if (this.unanswered > MAX_PIPELINED) {
      this.close();
      return false;
    }
    this.unanswered++;
    this.idle = this.idle.then(async () => {
      if (!this.closed) await answer();
      this.unanswered--;
    });
    return true;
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
