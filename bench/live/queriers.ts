import type { Clock } from '../../src/base/clock.js';
import { type Random, systemRandom } from '../../src/base/random.js';
import { createClaimer } from '../../src/capture/claimers.js';
import { Ports } from '../../src/net/sockets/ports.js';
import type { Endpoint } from '../../src/wire/address.js';
import { pick } from '../replay/content.js';
import { querierIp } from './subjects.js';

const COUNT = 100;

/** The far hosts that OOB queries name. Each claims and acknowledges hits as gtk-gnutella does. */
export class Queriers {
  bytesRead = 0;
  private readonly hosts: Ports[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly onHit: (hit: Buffer) => void,
  ) {}

  async open(): Promise<void> {
    for (let index = 0; index < COUNT; index++) {
      const host = await Ports.open({ ip: querierIp(index), port: 0 });
      const claimer = createClaimer('gtk-gnutella', {
        clock: this.clock,
        random: systemRandom,
        send: (datagram, to) => host.send(datagram, to, () => undefined),
        onHit: (hit, verdict) => verdict === 'accepted' && this.onHit(hit),
      });
      host.onDatagram((datagram, from) => {
        this.bytesRead += datagram.length;
        claimer.receive(datagram, from);
      });
      this.hosts.push(host);
    }
  }

  any(random: Random): Endpoint {
    return pick(random, this.hosts).address;
  }

  close(): void {
    for (const host of this.hosts) host.close();
  }
}
