import type { Clock } from '../../base/clock.js';
import { systemRandom } from '../../base/random.js';
import { addTo } from '../../base/volume.js';
import { Ports } from '../../net/sockets/ports.js';
import { Claimer } from '../../osqh/claimer.js';
import { ReliableUdp } from '../../udp/reliable-udp.js';
import { UdpSender, type UdpTransport } from '../../udp/udp-sender.js';
import type { Endpoint } from '../../wire/address.js';
import { unlessMalformed } from '../../wire/malformed.js';
import { kindOf } from '../../wire/message.js';
import { isPacket } from '../../wire/semi-reliable.js';
import { parseVendor } from '../../wire/vendor.js';
import type { Meters } from './meters.js';
import type { Way } from './searches.js';
import { isLabAddress } from './target.js';

/** So high that the player's pacing never adds to the delays that it measures. */
const UDP_BYTES_PER_SECOND = 1 << 30;

export interface Stage {
  readonly target: Endpoint;
  readonly clock: Clock;
  readonly meters: Meters;
  onHit(hit: Buffer, way: Way): void;
}

/** An address of the player's own, with its UDP socket. It claims every hit that the target offers there. */
export class Station {
  readonly address: Endpoint;
  private readonly reliable: ReliableUdp;
  private readonly claimer: Claimer;

  private constructor(
    private readonly ports: Ports,
    private readonly stage: Stage,
  ) {
    const { clock, meters, target } = stage;
    const transport: UdpTransport = {
      families: ports.families,
      send(datagram, to, done) {
        meters.bytes.udp.in += datagram.length;
        if (!isPacket(datagram)) addTo(meters.messages.in[kindOf(datagram)], datagram);
        ports.send(datagram, to, done);
      },
    };
    const udp = new UdpSender(transport, clock, UDP_BYTES_PER_SECOND);
    this.address = ports.address;
    this.reliable = new ReliableUdp(udp, clock, systemRandom, (kind, bytes) => {
      meters.messages.in[kind].messages++;
      meters.messages.in[kind].bytes += bytes;
    });
    this.claimer = new Claimer(clock, systemRandom, this.reliable);
    ports.tcp.on('connection', (socket) => socket.destroy());
    ports.onDatagram((datagram, from) => {
      // A target that listens on all its addresses may send from any of them. Nobody else gets an answer.
      const isTarget = from.port === target.port && (from.ip === target.ip || isLabAddress(from.ip));
      if (isTarget) unlessMalformed(() => this.receive(datagram, from));
    });
  }

  static async open(ip: string, stage: Stage): Promise<Station> {
    return new Station(await Ports.open({ ip, port: 0 }), stage);
  }

  close(): void {
    this.ports.close();
  }

  private receive(datagram: Buffer, from: Endpoint): void {
    const { meters } = this.stage;
    meters.bytes.udp.out += datagram.length;
    const arrival = this.reliable.read(datagram, from);
    if (!arrival) return;
    const { message, acknowledged: isSemiReliable } = arrival;
    const kind = kindOf(message);
    addTo(meters.messages.out[kind], message);
    if (kind === 'queryHit') {
      const verdict = this.claimer.checkUdpHit(message, from);
      if (verdict === 'osqh' || verdict === 'oob')
        this.stage.onHit(message, isSemiReliable ? 'semiReliableUdp' : 'udp');
    }
    const vendor = kind === 'vendor' ? parseVendor(message) : undefined;
    if (vendor?.kind === 'indication') this.claimer.onIndication(message, vendor, from, isSemiReliable);
    if (vendor?.kind === 'exhaustion') this.claimer.onExhaustion(message, from);
  }
}
