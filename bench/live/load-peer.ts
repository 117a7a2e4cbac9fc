import type { Socket } from 'node:net';
import { createSecureContext } from 'node:tls';
import { createDeflate } from 'node:zlib';
import type { Clock } from '../../src/base/clock.js';
import { systemRandom } from '../../src/base/random.js';
import { HANDSHAKE_TIMEOUT_MS, offerHandshake } from '../../src/net/handshake/handshake.js';
import { gnutellaTlsContext, startTls } from '../../src/net/handshake/tls.js';
import { nextEvent, openSocket, withDeadline } from '../../src/net/sockets/sockets.js';
import type { Role } from '../../src/routing/peer.js';
import type { Endpoint } from '../../src/wire/address.js';
import { FrameReader } from '../../src/wire/frame-reader.js';
import { portableInflater } from '../../src/wire/inflater.js';
import { kindOf, markGuid, muidOf } from '../../src/wire/message.js';
import { encodePong } from '../../src/wire/ping-pong.js';
import { SyncZlib } from '../../src/wire/sync-zlib.js';

const ULTRAPEER_HEADERS = {
  'X-Degree': '32',
  'X-Dynamic-Querying': '0.1',
  'X-Ultrapeer-Query-Routing': '0.1',
  'X-Max-TTL': '4',
  'X-Ext-Probes': '0.1',
};

/** gtk-gnutella takes the newest TLS. LimeWire has one cipher, which is far costlier to set up. */
const TLS_CONTEXTS = {
  gtkGnutella: gnutellaTlsContext(),
  limeWire: createSecureContext({ ciphers: 'ADH-AES128-SHA:@SECLEVEL=0', minVersion: 'TLSv1', maxVersion: 'TLSv1' }),
};
export type TlsMake = keyof typeof TLS_CONTEXTS;

/** Both clients deflate toward an ultrapeer with a window of 32 KiB, which the node must then keep for each link. */
const WINDOW_BITS = 15;

/** A deflated neighbour that is cheap enough for one process to play thousands of. */
export class LoadPeer {
  /** Before inflating, and without what TLS adds. */
  bytesRead = 0;
  /** When false, `queue` gathers messages until `flush`. */
  writesEachMessage = false;
  readonly closed: Promise<void>;
  onMessage: (message: Buffer) => void = () => undefined;

  private readonly deflater = new SyncZlib(createDeflate({ memLevel: 5, windowBits: WINDOW_BITS }));
  private pending: Buffer[] = [];

  private constructor(
    private readonly socket: Socket,
    readonly address: Endpoint,
    readonly guid: Buffer,
    role: Role,
  ) {
    const inflater = portableInflater();
    const frames = new FrameReader((message) => {
      if (kindOf(message) !== 'ping') return this.onMessage(message);
      this.queue(
        encodePong(
          { muid: muidOf(message) },
          { host: address, ultrapeer: role === 'ultrapeer', files: 100, kibibytes: 4096 },
        ),
      );
    });
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
    void this.closed.then(() => [inflater, this.deflater].forEach((stream) => stream.close()));
    socket.setNoDelay(true).on('data', (chunk: Buffer) => {
      this.bytesRead += chunk.length;
      frames.push(inflater.inflate(chunk));
      this.flush();
    });
  }

  static async connect(clock: Clock, node: Endpoint, ownIp: string, role: Role, tls?: TlsMake): Promise<LoadPeer> {
    const guid = markGuid(systemRandom.bytes(16));
    const headers = {
      'User-Agent': 'osqh-bench/1.0',
      'X-Ultrapeer': role === 'ultrapeer' ? 'True' : 'False',
      'X-Query-Routing': '0.1',
      'Listen-IP': `${ownIp}:6346`,
      'Pong-Caching': '0.1',
      GGEP: '0.5',
      GUID: guid.toString('hex'),
      ...(role === 'ultrapeer' && ULTRAPEER_HEADERS),
    };
    const plain = await openSocket(node, { clock, localAddress: ownIp });
    const party = { deflate: true, tls: undefined, headers: () => headers };
    const handshake = async () =>
      offerHandshake(tls ? await startTls(plain, 'client', TLS_CONTEXTS[tls]) : plain, node, party);
    const { socket, info } = await withDeadline(clock, HANDSHAKE_TIMEOUT_MS, plain, handshake());
    if (!info.deflateIn || !info.deflateOut) throw new Error('the node did not agree to deflate');
    return new LoadPeer(socket, { ip: ownIp, port: 6346 }, guid, role);
  }

  /** The node may have given up on a slow handshake that looks complete from here. Its first message, or its answer to a ping, shows the link. */
  greeted(clock: Clock): Promise<void> {
    const { socket, bytesRead } = this;
    return bytesRead > 0
      ? Promise.resolve()
      : withDeadline(clock, HANDSHAKE_TIMEOUT_MS, socket, nextEvent(socket, 'data'));
  }

  get isOpen(): boolean {
    return this.socket.writable;
  }

  queue(message: Buffer): void {
    this.pending.push(message);
    if (this.writesEachMessage) this.flush();
  }

  flush(): void {
    if (this.pending.length === 0 || !this.isOpen) return;
    this.socket.write(this.deflater.process(this.pending.length === 1 ? this.pending[0] : Buffer.concat(this.pending)));
    this.pending = [];
  }

  close(): void {
    this.socket.destroy();
    this.deflater.close();
  }
}
