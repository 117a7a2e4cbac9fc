// A real core with the real sending half of each link, behind a modelled uplink.
import type { Socket } from 'node:net';
import type { Clock } from '../../src/base/clock.js';
import { seededRandom } from '../../src/base/random.js';
import { LinkWriter } from '../../src/net/link/link-writer.js';
import { WriteScheduler } from '../../src/net/link/write-scheduler.js';
import { Core } from '../../src/routing/core.js';
import type { Peer } from '../../src/routing/peer.js';
import type { Settings } from '../../src/settings/declarations.js';
import { wireBytes } from '../../src/udp/wire-bytes.js';
import type { Endpoint } from '../../src/wire/address.js';
import { FrameReader } from '../../src/wire/frame-reader.js';
import { portableInflater } from '../../src/wire/inflater.js';
import { kindOf } from '../../src/wire/message.js';
import { ModelSocket, Uplink } from './uplink.js';

/** What the links between ultrapeers were given to send. Bytes are before compression. */
export interface Offered {
  queries: number;
  queriesDropped: number;
  queryBytes: number;
  hitBytes: number;
}

/** What the ultrapeers of one run share. */
export interface Network {
  clock: Clock;
  settings: Settings;
  uplinkBytesPerSecond: number;
  byIp: Map<string, Ultrapeer>;
  offered: Offered;
}

export class Ultrapeer {
  readonly address: Endpoint;
  readonly core: Core;
  readonly uplink: Uplink;
  private readonly scheduler: WriteScheduler;
  private readonly streams: { close(): void }[] = [];

  constructor(
    private readonly network: Network,
    index: number,
  ) {
    const { clock, settings, byIp } = network;
    const address = (this.address = { ip: `198.18.0.${index + 1}`, port: 6346 });
    this.uplink = new Uplink(clock, seededRandom(1000 + index), network.uplinkBytesPerSecond);
    this.scheduler = new WriteScheduler(clock);
    const send = (datagram: Buffer, to: Endpoint, done: (sent: boolean) => void): void => {
      const copy = Buffer.from(datagram);
      this.uplink.sendDatagram(wireBytes(copy.length, to), () => byIp.get(to.ip)!.core.receiveDatagram(copy, address));
      done(true);
    };
    // Tokens are drawn apart from the choice of links, so that a search starts the same way with and without OSQH.
    const random = { fraction: seededRandom(index).fraction, bytes: seededRandom(~index).bytes };
    this.core = new Core({ clock, random, settings, address, udp: { families: [4], send } });
    // As a connect-back would have shown. Until then a node does not ask for OOB for its leaves.
    this.core.reachability.udp = 'open';
    byIp.set(address.ip, this);
  }

  static join(a: Ultrapeer, b: Ultrapeer, degree: number): void {
    const aAtB: Peer = b.linkTo(a, degree, (message) => a.core.receive(bAtA, message));
    const bAtA: Peer = a.linkTo(b, degree, (message) => b.core.receive(aAtB, message));
  }

  /** A leaf's link has no limit and no delay. */
  addLeaf(remote: Endpoint, onMessage: (message: Buffer) => void): (message: Buffer) => void {
    const link = { send: (message: Buffer) => (onMessage(message), true), close: unexpectedEnd };
    const peer = this.core.addPeer(link, { role: 'leaf', remote });
    return (message) => this.core.receive(peer, message);
  }

  close(): void {
    for (const stream of this.streams) stream.close();
  }

  private linkTo(other: Ultrapeer, degree: number, deliver: (message: Buffer) => void): Peer {
    const { clock, offered, settings } = this.network;
    const [inflater, frames] = [portableInflater(), new FrameReader(deliver)];
    const socket = new ModelSocket(this.uplink, other.uplink, (bytes) => frames.push(inflater.inflate(bytes)));
    const writer = new LinkWriter(socket as unknown as Socket, {
      clock,
      scheduler: this.scheduler,
      profile: 'ultrapeer',
      deflate: true,
      socketBytes: { written: 0 },
      onStalled: unexpectedEnd,
    });
    this.streams.push(inflater, writer);
    const link = {
      send(message: Buffer): boolean {
        const [kind, isQueued] = [kindOf(message), writer.send(message)];
        if (kind === 'queryHit') offered.hitBytes += message.length;
        if (kind !== 'query') return isQueued;
        offered.queries++;
        offered.queryBytes += message.length;
        if (!isQueued) offered.queriesDropped++;
        return isQueued;
      },
      close: unexpectedEnd,
      get queuedBytes(): number {
        return writer.queue.length + socket.writableLength;
      },
    };
    const { address: remote } = other;
    const info = { remote, listenPort: remote.port, degree, extendsProbes: true, osqh: settings.osqh };
    return this.core.addPeer(link, { role: 'ultrapeer', ...info });
  }
}

function unexpectedEnd(): never {
  throw new Error('a link has ended, which the figures would not allow for');
}
