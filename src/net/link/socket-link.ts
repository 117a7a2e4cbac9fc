import type { Socket } from 'node:net';
import type { Clock } from '../../base/clock.js';
import { errorCode, errorMessage } from '../../base/errors.js';
import type { TrafficMeter } from '../../base/traffic-meter.js';
import type { Link, PeerInfo } from '../../routing/peer.js';
import type { CloseReason } from '../../routing/stats.js';
import { createInflater, portableInflater } from '../../wire/inflater.js';
import { Malformed, TooLarge } from '../../wire/malformed.js';
import { TcpMeter } from '../caps/tcp-meter.js';
import { LinkReader } from './link-reader.js';
import { LinkWriter } from './link-writer.js';
import type { WriteScheduler } from './write-scheduler.js';

/** How long a closed link may take to deliver its last bytes. */
export const LINGER_MS = 3000;

export interface LinkOptions {
  clock: Clock;
  scheduler: WriteScheduler;
  socketBytes?: { read: number; written: number };
  traffic?: TrafficMeter;
  onMessage: (message: Buffer) => void;
  /** The link cannot go on. Its owner must call `close`, and may send a Bye first. It may be told more than once. */
  onEnd: (reason: CloseReason, detail: string) => void;
  /** Something has been read. `reader` is the same for each read of one link. */
  onRead?: (reader: object) => void;
  onThrottled?: () => void;
}

/** A Gnutella link over a socket whose handshake is complete. */
export class SocketLink implements Link {
  /** Settles once the socket is gone. */
  readonly closed: Promise<void>;
  private readonly reader: LinkReader;
  private readonly writer: LinkWriter;

  constructor(
    private readonly socket: Socket,
    info: Pick<PeerInfo, 'role' | 'deflateIn' | 'deflateOut'>,
    private readonly options: LinkOptions,
  ) {
    const {
      clock,
      scheduler,
      onMessage,
      onEnd,
      socketBytes = { read: 0, written: 0 },
      onRead = () => undefined,
      onThrottled = () => undefined,
    } = options;
    const meter = options.traffic && new TcpMeter(options.traffic, 'links', socket);
    const onError = (error: unknown): void => onEnd(reasonFor(error), errorMessage(error));
    const onStalled = (): void => onEnd('stalled', '');
    // zlib-sync takes twice as long over a small chunk as node:zlib, so it serves the links that send the least.
    const newInflater = info.role === 'leaf' ? createInflater : portableInflater;
    this.reader = new LinkReader(socket, {
      clock,
      inflater: info.deflateIn ? newInflater() : undefined,
      socketBytes,
      meter,
      onMessage,
      onRead,
      onThrottled,
      onError,
    });
    this.writer = new LinkWriter(socket, {
      clock,
      scheduler,
      profile: info.role,
      deflate: !!info.deflateOut,
      socketBytes,
      meter,
      onStalled,
    });
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
  }

  get queuedBytes(): number {
    return this.writer.queue.length + this.socket.writableLength;
  }

  /** Messages start to arrive after this returns. */
  start(): void {
    const { socket, reader } = this;
    const end = (reason: CloseReason, detail = ''): void => reader.whenIdle(() => this.options.onEnd(reason, detail));
    socket.on('error', (error) => end('socketError', errorCode(error) ?? error.message));
    socket.on('end', () => end('closedByPeer'));
    socket.on('close', () => end('closedByPeer'));
    // Node would end our half as soon as the peer's ends, before the answers to a backlog are written.
    socket.allowHalfOpen = true;
    // We batch the writes ourselves.
    socket.setNoDelay(true);
    reader.start();
  }

  send(message: Buffer): boolean {
    return this.writer.send(message);
  }

  close(): void {
    this.reader.close();
    this.writer.close();
    this.socket.end();
    const linger = this.options.clock.after(LINGER_MS, () => this.socket.destroy());
    void this.closed.then(() => linger.cancel());
  }
}

function reasonFor(error: unknown): CloseReason {
  if (error instanceof TooLarge) return 'messageTooLarge';
  return error instanceof Malformed ? 'badCompression' : 'internalError';
}
