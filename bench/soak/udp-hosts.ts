import type { Clock } from '../../src/base/clock.js';
import type { ClaimerName } from '../../src/capture/claimer-names.js';
import { createClaimer } from '../../src/capture/claimers.js';
import { Ports } from '../../src/net/sockets/ports.js';
import { type Endpoint, readIpv4 } from '../../src/wire/address.js';
import { decodeDatagram } from '../../src/wire/datagram.js';
import { kindOf, muidOf } from '../../src/wire/message.js';
import { encodeIndication, IndicationFlag, parseVendor } from '../../src/wire/vendor.js';
import { between, chance, type Ledger, pick, random } from './ledger.js';

const LOSS = 0.1;
const RESPONDERS = 8;
const QUERIERS: ClaimerName[] = [
  ...(['gtk-gnutella', 'gtk-gnutella-own', 'limewire', 'osqh'] as const).flatMap((name) => [name, name, name]),
  'silent',
];

const ignore = (): void => undefined;

/** The hosts beyond the neighbours, which the node meets only by UDP. A tenth is lost each way. */
export class UdpHosts {
  private readonly queriers: Ports[] = [];
  private readonly responders: Ports[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly node: Endpoint,
    private readonly ledger: Ledger,
  ) {}

  async open(): Promise<void> {
    for (const [index, name] of QUERIERS.entries()) this.addQuerier(await hostAt(`127.2.0.${index + 1}`), name);
    for (let index = 0; index < RESPONDERS; index++) this.addResponder(await hostAt(`127.3.0.${index + 1}`));
  }

  anyQuerier(): Endpoint {
    return pick(this.queriers).address;
  }

  /** A responder offers hits for a query that the node proxies. */
  offerHits(muid: Buffer): void {
    const indication = { count: between(1, 5), flags: IndicationFlag.acceptsUnsolicitedUdp, secure: true };
    if (this.survives()) pick(this.responders).send(encodeIndication(muid, indication), this.node, ignore);
  }

  close(): void {
    for (const host of [...this.queriers, ...this.responders]) host.close();
  }

  private addQuerier(host: Ports, name: ClaimerName): void {
    const send = (datagram: Buffer): void => void (this.survives() && host.send(datagram, this.node, ignore));
    const claimer = createClaimer(name, { clock: this.clock, random, send, onHit: ignore });
    host.onDatagram((datagram, from) => {
      // Counted before the loss, as the node can only know what it sent.
      if (kindOf(datagram) === 'queryHit') {
        this.ledger.arrive('arrivedByUdp', decodeDatagram(datagram), readIpv4(datagram, 0) === host.address.ip);
      }
      if (this.survives()) claimer.receive(datagram, from);
    });
    this.queriers.push(host);
  }

  private addResponder(host: Ports): void {
    host.onDatagram((datagram) => {
      if (!this.survives()) return;
      if (kindOf(datagram) === 'push') return void this.ledger.counts.pushes++;
      const claim = parseVendor(datagram);
      if (claim.kind !== 'claim' || !this.survives()) return;
      host.send(this.ledger.newHit(muidOf(datagram), claim.count, claim.token), this.node, ignore);
    });
    this.responders.push(host);
  }

  private survives(): boolean {
    const lost = chance(LOSS);
    this.ledger.counts.datagrams++;
    if (lost) this.ledger.counts.datagramsLost++;
    return !lost;
  }
}

const hostAt = (ip: string): Promise<Ports> => Ports.open({ ip, port: 0 });
