// The simulated network: TCP links with a fixed delay, and UDP with that delay and loss.
import { VirtualClock } from '../../src/base/clock.js';
import { type Random, seededRandom } from '../../src/base/random.js';
import { wireBytes } from '../../src/udp/wire-bytes.js';
import type { Endpoint } from '../../src/wire/address.js';
import { kindOf, type MessageKind } from '../../src/wire/message.js';

export interface Host {
  readonly address: Endpoint;
  /** One way, between the host and the middle of the network. */
  readonly latencyMs: number;
  readonly isLeaf: boolean;
  receiveDatagram(datagram: Buffer, from: Endpoint): void;
}

/** How long a message waits in its sender before it is on the wire. */
export interface Queueing {
  queryToUltrapeerMs: number;
  queryToLeafMs: number;
  hitMs: number;
}

export class Fabric {
  /** Messages and datagrams that have yet to arrive. */
  inFlight = 0;
  readonly clock = new VirtualClock();
  /** What searches cost. Pings, pongs and QRP tables are the same with and without OSQH, and are left out. */
  readonly bytes = { queries: 0, hitsBetweenUltrapeers: 0, hitsOnLeafLinks: 0, udp: 0 };
  private readonly hosts = new Map<string, Host>();
  private readonly random: Random;

  constructor(
    private readonly loss: number,
    seed: number,
    private readonly queueing?: Queueing,
  ) {
    this.random = seededRandom(seed);
  }

  add(host: Host): void {
    this.hosts.set(host.address.ip, host);
  }

  /** One direction of a link. It has no limit on its rate, and leaves pings out to save time. */
  pipe(from: Host, to: Host, isLeafLink: boolean, deliver: (message: Buffer) => void): (message: Buffer) => boolean {
    const delayMs = from.latencyMs + to.latencyMs;
    return (message) => {
      const kind = kindOf(message);
      if (kind === 'ping') return true;
      if (kind === 'query' || kind === 'vendor') this.bytes.queries += message.length;
      if (kind === 'queryHit') this.bytes[isLeafLink ? 'hitsOnLeafLinks' : 'hitsBetweenUltrapeers'] += message.length;
      const copy = Buffer.from(message);
      this.carry(delayMs + this.waitOf(kind, from, isLeafLink), () => deliver(copy));
      return true;
    };
  }

  sendDatagram(from: Host, datagram: Buffer, to: Endpoint): void {
    const receiver = this.hosts.get(to.ip)!;
    this.bytes.udp += wireBytes(datagram.length, to);
    if (this.random.fraction() < this.loss) return;
    const copy = Buffer.from(datagram);
    this.carry(from.latencyMs + receiver.latencyMs, () => receiver.receiveDatagram(copy, from.address));
  }

  private waitOf(kind: MessageKind, from: Host, isLeafLink: boolean): number {
    const { queueing } = this;
    if (!queueing || from.isLeaf) return 0;
    if (kind === 'query') return isLeafLink ? queueing.queryToLeafMs : queueing.queryToUltrapeerMs;
    return kind === 'queryHit' ? queueing.hitMs : 0;
  }

  private carry(delayMs: number, arrive: () => void): void {
    this.inFlight++;
    this.clock.after(delayMs, () => {
      this.inFlight--;
      arrive();
    });
  }
}
