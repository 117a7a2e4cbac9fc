import type { Clock } from '../../src/base/clock.js';
import type { ClaimerName } from '../../src/capture/claimer-names.js';
import { createClaimer, queryFlagsAs } from '../../src/capture/claimers.js';
import { Ports } from '../../src/net/sockets/ports.js';
import { ReliableUdp } from '../../src/udp/reliable-udp.js';
import { UdpSender } from '../../src/udp/udp-sender.js';
import { type Endpoint, readIpv4 } from '../../src/wire/address.js';
import { decodeDatagram } from '../../src/wire/datagram.js';
import { kindOf, muidOf } from '../../src/wire/message.js';
import { QueryFlag } from '../../src/wire/query.js';
import { isPacket } from '../../src/wire/semi-reliable.js';
import { encodeIndication, IndicationFlag, parseVendor } from '../../src/wire/vendor.js';
import { GuessQuerier } from './guess-querier.js';
import { between, chance, type Ledger, pick, random } from './ledger.js';

const PLAIN_LOSS = 0.1;
const PLAIN_QUERIERS: ClaimerName[] = [
  ...(['gtk-gnutella', 'gtk-gnutella-own', 'limewire-oob-v2', 'osqh'] as const).flatMap((name) => [name, name, name]),
  'limewire',
  'silent',
];

const ACKNOWLEDGERS = ['gtk-gnutella', 'gtk-gnutella-own', 'osqh'] as const;
/** Half of the acknowledged queries come from one host for each of these losses. */
const ACKNOWLEDGED_LOSSES = [0.1, 0.2, 0.4, 1];
/** The rest come from so many that the node does not blame its own line, and goes on diverting for plain queriers. */
const LOSSLESS_QUERIERS = 120;

const RESPONDERS_OF_EACH_KIND = 4;
const GUESS_QUERIERS = 20;
const UNLIMITED_RATE = 2 ** 30;

const ignore = (): void => undefined;

export interface Querier {
  address: Endpoint;
  flags: number;
}

/** The hosts beyond the neighbours, which the node meets only by UDP. Each loses its share in both directions. */
export class UdpHosts {
  /**
   * Off at first. On a busy machine acknowledgements come late, the node takes that for loss, and it stops diverting for
   * plain queriers. Its table of their hits' sources would then fill late, and look like a leak.
   */
  acknowledges = false;

  private readonly queriers: Record<'plain' | 'lossy' | 'lossless', Querier[]> = { plain: [], lossy: [], lossless: [] };
  private readonly guessQueriers: GuessQuerier[] = [];
  private readonly hosts: Ports[] = [];
  /** Each sends an indication. */
  private readonly responders: ((indication: Buffer) => void)[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly node: Endpoint,
    private readonly ledger: Ledger,
  ) {}

  async open(): Promise<void> {
    for (const name of PLAIN_QUERIERS) this.addPlainQuerier(await this.newHost(), name);
    for (const [at, loss] of [...ACKNOWLEDGED_LOSSES, ...Array(LOSSLESS_QUERIERS).fill(0)].entries()) {
      this.addAcknowledgingQuerier(await this.newHost(), ACKNOWLEDGERS[at % ACKNOWLEDGERS.length], loss);
    }
    for (let count = 0; count < RESPONDERS_OF_EACH_KIND; count++) {
      this.addPlainResponder(await this.newHost());
      this.addAcknowledgingResponder(await this.newHost());
    }
    for (let index = 0; index < GUESS_QUERIERS; index++) {
      this.guessQueriers.push(await GuessQuerier.open(index, this.node, this.ledger, this.clock));
    }
  }

  anyQuerier(mayAcknowledge: boolean): Querier {
    return pick(this.queriers[!(mayAcknowledge && this.acknowledges) ? 'plain' : chance(0.5) ? 'lossy' : 'lossless']);
  }

  searchByGuess(): void {
    if (this.acknowledges) pick(this.guessQueriers).search();
  }

  /** A responder offers hits for a query that the node proxies. */
  offerHits(muid: Buffer): void {
    const indication = { count: between(1, 5), flags: IndicationFlag.acceptsUnsolicitedUdp, secure: true };
    pick(this.responders)(encodeIndication(muid, indication));
  }

  close(): void {
    for (const host of [...this.hosts, ...this.guessQueriers]) host.close();
  }

  private async newHost(): Promise<Ports> {
    const host = await Ports.open({ ip: `127.2.0.${this.hosts.length + 1}`, port: 0 });
    this.hosts.push(host);
    return host;
  }

  private addPlainQuerier(host: Ports, name: ClaimerName): void {
    const claimer = createClaimer(name, {
      clock: this.clock,
      random,
      send: this.sender(host, PLAIN_LOSS),
      onHit: ignore,
    });
    host.onDatagram((datagram, from) => {
      // Counted before the loss, as the node can only know what it sent.
      if (kindOf(datagram) === 'queryHit')
        this.ledger.arrive('byPlainUdp', decodeDatagram(datagram), isFor(host, datagram));
      if (this.ledger.survives(PLAIN_LOSS)) claimer.receive(datagram, from);
    });
    this.queriers.plain.push({ address: host.address, flags: queryFlagsAs(name, QueryFlag.oob) });
  }

  private addAcknowledgingQuerier(host: Ports, name: ClaimerName, loss: number): void {
    const claimer = createClaimer(name, {
      clock: this.clock,
      random,
      send: this.sender(host, loss),
      onHit: (hit, verdict) => verdict === 'accepted' && this.ledger.arrive('byAcknowledgedUdp', hit, isFor(host, hit)),
    });
    host.onDatagram((datagram, from) => this.ledger.survives(loss) && claimer.receive(datagram, from));
    this.queriers[loss > 0 ? 'lossy' : 'lossless'].push({
      address: host.address,
      flags: QueryFlag.oob | QueryFlag.semiReliableUdp,
    });
    this.ledger.acknowledgingIps.add(host.address.ip);
  }

  private addPlainResponder(host: Ports): void {
    host.onDatagram((datagram) => {
      if (!this.ledger.survives(PLAIN_LOSS)) return;
      // The loss comes before the hit is made, since the ledger counts each hit as one that the node gets.
      this.respond(datagram, (makeHit) => this.ledger.survives(PLAIN_LOSS) && host.send(makeHit(), this.node, ignore));
    });
    this.responders.push(this.sender(host, PLAIN_LOSS));
  }

  private addAcknowledgingResponder(host: Ports): void {
    const reliable = new ReliableUdp(new UdpSender(host, this.clock, UNLIMITED_RATE), this.clock, random);
    host.onDatagram((datagram, from) => {
      const message = isPacket(datagram) ? reliable.receive(datagram, from) : datagram;
      if (message) this.respond(message, (makeHit) => reliable.send(makeHit(), this.node));
    });
    this.responders.push((indication) => this.acknowledges && reliable.send(indication, this.node));
  }

  private respond(message: Buffer, send: (makeHit: () => Buffer) => void): void {
    if (kindOf(message) === 'push') return void this.ledger.counts.pushes++;
    const claim = parseVendor(message);
    // A claim of nothing declines the offer.
    if (claim.kind === 'claim' && claim.count > 0)
      send(() => this.ledger.newHit(muidOf(message), Math.min(5, claim.count), claim.token));
  }

  private sender(host: Ports, loss: number): (datagram: Buffer) => void {
    return (datagram) => void (this.ledger.survives(loss) && host.send(datagram, this.node, ignore));
  }
}

const isFor = (host: Ports, hit: Buffer): boolean => readIpv4(hit, 0) === host.address.ip;
