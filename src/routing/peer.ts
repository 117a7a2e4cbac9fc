import { TokenBucket } from '../base/token-bucket.js';
import { addTo, type Volume } from '../base/volume.js';
import { type Endpoint, scopeOf } from '../wire/address.js';
import { kindOf } from '../wire/message.js';
import type { QrpTable } from '../wire/qrp.js';
import type { VendorKind } from '../wire/vendor.js';
import type { Stats } from './stats.js';

/** A connection to a neighbour, or a simulation of one. */
export interface Link {
  /** Copies the message before it returns, since the router reuses it. False when the queue has no room for it. */
  send(message: Buffer): boolean;
  /** Sends what is queued, then closes. */
  close(): void;
  readonly queuedBytes?: number;
}

export type Role = 'ultrapeer' | 'leaf';

/** What the handshake told of a neighbour. */
export interface PeerInfo {
  role: Role;
  remote: Endpoint;
  /** Our address on this link. */
  localIp?: string;
  /** Our address as the neighbour sees it. */
  seenAs?: string;
  /** The port that it takes connections on. */
  listenPort?: number;
  guid?: Buffer;
  userAgent?: string;
  direction?: 'in' | 'out';
  tls?: boolean;
  /** It takes TLS from the first byte of a connection. */
  takesTls?: boolean;
  deflateIn?: boolean;
  deflateOut?: boolean;
  osqh?: boolean;
  ipv6?: boolean;
  vendorMessages?: boolean;
  /** It exchanges QRP tables with ultrapeers. */
  lastHopQrp?: boolean;
  /** It forwards a query again when that comes back with a higher TTL. */
  extendsProbes?: boolean;
  /** As an ultrapeer, it takes GUESS queries. */
  guess?: boolean;
  degree?: number;
  maxTtl?: number;
}

/** Each is a rate a second, then a burst. A busy link on today's network carries under a hundredth of them. */
export const LINK_RATES = {
  messages: [10_000, 20_000],
  /** Messages refused under the limit above. Past this, the link is closed. */
  refusedMessages: [1000, 50_000],
  ultrapeerQueries: [2000, 5000],
  leafQueries: [50, 200],
  /** Pings, connect-backs and the like, which each cost a reply. */
  requests: [2, 20],
  pushesOut: [20, 100],
  /** Pongs taken into the caches, which one link must not be able to fill. */
  pongs: [1, 50],
} as const;

export class Peer {
  readonly isLeaf: boolean;
  readonly isPrivate: boolean;
  osqh: boolean;
  lastHeardAt: number;
  readonly received: Volume = { messages: 0, bytes: 0 };
  readonly sent: Volume = { messages: 0, bytes: 0 };
  /** The hits in the OSQH buffers that it sent, or asked of our own files. */
  readonly buffered: Volume = { messages: 0, bytes: 0 };
  /** Messages that its send queue had no room for. */
  unsent = 0;
  /** Hears each message that the send queue takes. Set only while the node records. */
  onSent: ((message: Buffer) => void) | undefined = undefined;

  qrp: QrpTable | undefined;
  /** It wants only queries with fewer hops than this. */
  hopsFlow = 255;
  supports: ReadonlySet<VendorKind> = new Set();
  vetoesOobProxy = false;
  /** It has offered the feature `WHAT`. */
  takesWhatsNew = false;

  readonly messageRate: TokenBucket;
  readonly refusalRate: TokenBucket;
  readonly queryRate: TokenBucket;
  readonly requestRate: TokenBucket;
  readonly pushRate: TokenBucket;
  readonly pongRate: TokenBucket;

  constructor(
    readonly id: number,
    readonly info: Readonly<PeerInfo>,
    /** Undefined once closed: routes keep a closed peer for minutes, and must not keep its socket and buffers. */
    public link: Link | undefined,
    private readonly stats: Stats,
    readonly connectedAt: number,
  ) {
    this.isLeaf = info.role === 'leaf';
    this.isPrivate = scopeOf(info.remote.ip) !== 'public';
    this.osqh = info.osqh ?? false;
    this.lastHeardAt = connectedAt;
    const bucket = ([rate, burst]: readonly [number, number]): TokenBucket => new TokenBucket(rate, burst, connectedAt);
    this.messageRate = bucket(LINK_RATES.messages);
    this.refusalRate = bucket(LINK_RATES.refusedMessages);
    this.queryRate = bucket(this.isLeaf ? LINK_RATES.leafQueries : LINK_RATES.ultrapeerQueries);
    this.requestRate = bucket(LINK_RATES.requests);
    this.pushRate = bucket(LINK_RATES.pushesOut);
    this.pongRate = bucket(LINK_RATES.pongs);
  }

  get open(): boolean {
    return this.link !== undefined;
  }

  /** Where it takes connections. Only the port is taken on its word. */
  get listenAddress(): Endpoint | undefined {
    const { remote, listenPort } = this.info;
    return listenPort ? { ip: remote.ip, port: listenPort } : undefined;
  }

  send(message: Buffer): boolean {
    if (!this.link) return false;
    const kind = kindOf(message);
    if (!this.link.send(message)) {
      this.unsent++;
      if (kind !== 'queryHit') this.stats.drops.sendQueueFull++;
      return false;
    }
    this.onSent?.(message);
    addTo(this.sent, message);
    addTo(this.stats.tcpOut[kind], message);
    return true;
  }
}
