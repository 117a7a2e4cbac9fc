import type { Socket } from 'node:net';
import type { Respond } from 'bittorrent-protocol';
import { Unfit } from '../source-errors.js';
import type { Store } from '../store/store.js';
import { MAX_BLOCK_BYTES } from './peer-frames.js';

const MAX_WAITING_REQUESTS = 2048;
const BYTES_A_TURN = 256 * 1024;

/** Serves a peer the pieces already held, reading from the disk only as fast as the peer takes them. */
export class BlockServer {
  private readonly requests: { position: number; length: number; respond: Respond }[] = [];
  private scheduled = false;

  /** `guarded` runs an action, and ends the connection if that throws. */
  constructor(
    private readonly store: Store,
    private readonly socket: Socket,
    private readonly guarded: (action: () => void) => void,
    private readonly onServed: (bytes: number) => void,
  ) {
    socket.on('drain', () => this.schedule());
  }

  add(piece: number, offset: number, length: number, respond: Respond): void {
    const { content, held } = this.store;
    const fits = offset >= 0 && length > 0 && length <= MAX_BLOCK_BYTES && offset + length <= content.sizeOf(piece);
    if (held[piece] !== 1 || !fits) throw new Unfit('asked for a block that was never offered');
    if (this.requests.length >= MAX_WAITING_REQUESTS) throw new Unfit('asked for too many blocks at once');
    this.requests.push({ position: content.startOf(piece) + offset, length, respond });
    this.schedule();
  }

  private schedule(): void {
    if (this.scheduled || this.requests.length === 0 || this.socket.writableNeedDrain) return;
    this.scheduled = true;
    setImmediate(() => this.guarded(() => this.serve()));
  }

  private serve(): void {
    this.scheduled = false;
    if (this.socket.writableNeedDrain) return;
    for (let bytes = 0; bytes < BYTES_A_TURN && this.requests.length > 0;) {
      const { position, length, respond } = this.requests.shift()!;
      respond(null, this.store.read(position, length));
      this.onServed(length);
      bytes += length;
    }
    this.schedule();
  }
}
