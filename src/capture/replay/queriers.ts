import type { Clock } from '../../base/clock.js';
import type { Random } from '../../base/random.js';
import type { UdpTransport } from '../../udp/udp-sender.js';
import { wireBytes } from '../../udp/wire-bytes.js';
import type { Endpoint } from '../../wire/address.js';
import { kindOf } from '../../wire/message.js';
import { isPacket } from '../../wire/semi-reliable.js';
import type { ClaimerName } from '../claimer-names.js';
import { createClaimer, type ModelClaimer } from '../claimers.js';

const GTK_RESULTS_FOR_LEAF = 50;

export interface QuerierModel {
  claimer: ClaimerName;
  /** The share of datagrams lost, in each direction, from 0 to 1. */
  loss: number;
  roundTripMs: number;
}

export interface UdpVolume {
  datagrams: number;
  /** With IP and UDP headers. */
  bytes: number;
}

/** Stands in for the node's UDP socket, the network behind it and every querier on that network. */
export class Queriers implements UdpTransport {
  readonly families = [4, 6] as const;
  readonly sent: UdpVolume = { datagrams: 0, bytes: 0 };
  readonly received: UdpVolume = { datagrams: 0, bytes: 0 };
  /** What became of the hits that the node sent by UDP. Only one that nobody acknowledges can be lost. */
  readonly hits = { accepted: 0, rejected: 0, lost: 0 };
  private readonly claimer: ModelClaimer;

  constructor(
    private readonly model: QuerierModel,
    private readonly clock: Clock,
    private readonly random: Random,
    private readonly toNode: (datagram: Buffer, from: Endpoint) => void,
  ) {
    // There is one relay and many queriers, so the model files its sessions under the querier's address instead.
    this.claimer = createClaimer(model.claimer, {
      clock,
      random,
      enoughResults: model.claimer === 'gtk-gnutella' ? GTK_RESULTS_FOR_LEAF : Infinity,
      send: (claim, querier) => this.claim(claim, querier),
      onHit: (_hit, verdict) => this.hits[verdict === 'accepted' ? 'accepted' : 'rejected']++,
    });
  }

  send(datagram: Buffer, to: Endpoint, done: (sent: boolean) => void): void {
    const kind = isPacket(datagram) ? 'semiReliable' : kindOf(datagram);
    // Answers to connect-back requests are no cost of OSQH.
    if (kind === 'queryHit' || kind === 'vendor' || kind === 'semiReliable') {
      count(this.sent, datagram, to);
      const arrives = this.carry(() => this.claimer.receive(datagram, to));
      if (!arrives && kind === 'queryHit') this.hits.lost++;
    }
    done(true);
  }

  private claim(claim: Buffer, querier: Endpoint): void {
    this.carry(() => {
      count(this.received, claim, querier);
      this.toNode(claim, querier);
    });
  }

  private carry(arrive: () => void): boolean {
    if (this.random.fraction() < this.model.loss) return false;
    this.clock.after(this.model.roundTripMs / 2, arrive);
    return true;
  }
}

function count(volume: UdpVolume, datagram: Buffer, querier: Endpoint): void {
  volume.datagrams++;
  volume.bytes += wireBytes(datagram.length, querier);
}
