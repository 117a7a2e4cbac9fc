import type { Socket } from 'node:net';
import { constants, createDeflate } from 'node:zlib';
import { errorCode, errorMessage } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { USER_AGENT } from '../../base/version.js';
import { addTo } from '../../base/volume.js';
import { HANDSHAKE_TIMEOUT_MS, offerHandshake } from '../../net/handshake/handshake.js';
import { openSocket, withDeadline } from '../../net/sockets/sockets.js';
import type { PeerInfo } from '../../routing/peer.js';
import { type Endpoint, familyOf, formatEndpoint } from '../../wire/address.js';
import { parseBye } from '../../wire/bye.js';
import { FrameReader } from '../../wire/frame-reader.js';
import type { HeaderFields } from '../../wire/handshake.js';
import { createInflater, INFLATE_SLICE, type Inflater } from '../../wire/inflater.js';
import { Malformed, unlessMalformed } from '../../wire/malformed.js';
import { kindOf, muidOf } from '../../wire/message.js';
import { encodePong } from '../../wire/ping-pong.js';
import { SyncZlib } from '../../wire/sync-zlib.js';
import type { LinkEnd } from '../packets/listener.js';
import type { Stage, Station } from './station.js';

export const MAX_UNWRITTEN_BYTES = 4 << 20;
/** gtk-gnutella refuses an ultrapeer that states less. */
const MIN_DEGREE = 16;
/** The player does the work of hundreds of hosts, often on the target's own machine. */
const CHEAP_DEFLATE = { level: constants.Z_BEST_SPEED, memLevel: 5, chunkSize: constants.Z_MIN_CHUNK };

export interface LinkStage extends Stage {
  onQuery(query: Buffer): void;
  /** The target ended a link, or made it unusable. */
  onLinkLost(reason: string): void;
}

/** No captured text is sent: only what the neighbour said that it can do. */
function headersFor(captured: LinkEnd, own: Endpoint): HeaderFields {
  const features = ['sflag/0.1', captured.osqh && 'OSQH/0.1', familyOf(own.ip) === 6 && 'IP/6.4'];
  return {
    'User-Agent': `${USER_AGENT} (replay)`,
    'Listen-IP': formatEndpoint(own),
    'X-Ultrapeer': captured.role === 'ultrapeer' ? 'True' : 'False',
    'X-Query-Routing': '0.1',
    'X-Features': features.filter(Boolean).join(', '),
    'Vendor-Message': '0.2',
    'Pong-Caching': '0.1',
    'Bye-Packet': '0.1',
    GGEP: '0.5',
    ...(captured.role === 'ultrapeer' && {
      'X-Degree': String(Math.max(MIN_DEGREE, captured.degree ?? 32)),
      'X-Max-TTL': String(captured.maxTtl ?? 4),
      'X-Dynamic-Querying': '0.1',
      'X-Ultrapeer-Query-Routing': captured.lastHopQrp && '0.1',
      'X-Ext-Probes': captured.extendsProbes && '0.1',
    }),
  };
}

/**
 * A link to the target, in the part of one captured neighbour. Unlike the node's own links it neither batches nor
 * drops nor throttles, so that every delay and loss is the target's.
 */
export class Neighbour {
  isOpen = true;
  private readonly deflater: SyncZlib | undefined;
  private readonly inflater: Inflater | undefined;
  private readonly frames = new FrameReader((message) => this.receive(message));
  private unflushed: Buffer[] = [];

  private constructor(
    private readonly socket: Socket,
    /** The target, as its handshake shows it. */
    readonly targetInfo: PeerInfo,
    private readonly captured: LinkEnd,
    readonly station: Station,
    private readonly stage: LinkStage,
  ) {
    if (targetInfo.deflateIn) this.inflater = createInflater();
    if (targetInfo.deflateOut) this.deflater = new SyncZlib(createDeflate(CHEAP_DEFLATE));
    socket.on('error', (error) => this.lose(errorCode(error) ?? error.message));
    socket.on('close', () => this.lose('closed with no Bye'));
    socket.setNoDelay(true).on('data', (chunk: Buffer) => this.read(chunk));
  }

  /** The link takes the station over. */
  static async connect(captured: LinkEnd, station: Station, stage: LinkStage): Promise<Neighbour> {
    const { clock, target } = stage;
    const plain = await openSocket(target, { clock, localAddress: station.address.ip });
    const handshake = offerHandshake(plain, target, {
      deflate: true,
      tls: undefined,
      headers: () => headersFor(captured, station.address),
      judge: ({ role }) => (role === 'leaf' ? { code: 503, text: 'It is a leaf and no ultrapeer' } : undefined),
    });
    try {
      const { socket, info } = await withDeadline(clock, HANDSHAKE_TIMEOUT_MS, plain, handshake);
      return new Neighbour(socket, info, captured, station, stage);
    } catch (error) {
      plain.destroy();
      throw error;
    }
  }

  /** Nothing is written before `flush`. */
  queue(message: Buffer): void {
    addTo(this.stage.meters.messages.in[kindOf(message)], message);
    this.unflushed.push(message);
  }

  flush(): void {
    if (this.unflushed.length === 0 || !this.isOpen) return;
    const plain = Buffer.concat(this.unflushed);
    this.unflushed = [];
    const bytes = this.deflater?.process(plain) ?? plain;
    this.stage.meters.bytes.tcp.in += bytes.length;
    this.socket.write(bytes);
    if (this.socket.writableLength > MAX_UNWRITTEN_BYTES) this.lose('it did not read fast enough');
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.socket.destroy();
    this.station.close();
    this.deflater?.close();
    this.inflater?.close();
  }

  private lose(reason: string): void {
    if (this.isOpen) this.stage.onLinkLost(reason);
    this.close();
  }

  private read(chunk: Buffer): void {
    this.stage.meters.bytes.tcp.out += chunk.length;
    try {
      for (let at = 0; at < chunk.length && this.isOpen; at += INFLATE_SLICE) {
        const slice = chunk.subarray(at, at + INFLATE_SLICE);
        this.frames.push(this.inflater?.inflate(slice) ?? slice);
      }
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      this.lose(`it sent ${errorMessage(error)}`);
    }
  }

  private receive(message: Buffer): void {
    const { stage } = this;
    const kind = kindOf(message);
    addTo(stage.meters.messages.out[kind], message);
    if (kind === 'query') stage.onQuery(message);
    else if (kind === 'queryHit') stage.onHit(message, 'tcp');
    else if (kind === 'bye') {
      const bye = unlessMalformed(() => parseBye(message));
      this.lose(bye ? `Bye ${bye.code} ${printable(bye.reason.slice(0, 100))}` : 'Bye');
    } else if (kind === 'ping') {
      // The captured pongs answer the captured node's pings. Without one of its own, the target would drop the link.
      const ultrapeer = this.captured.role === 'ultrapeer';
      this.queue(encodePong({ muid: muidOf(message) }, { host: this.station.address, ultrapeer }));
      this.flush();
    }
  }
}
