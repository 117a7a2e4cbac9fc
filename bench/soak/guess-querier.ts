import type { Clock } from '../../src/base/clock.js';
import { Ports } from '../../src/net/sockets/ports.js';
import { ReliableUdp } from '../../src/udp/reliable-udp.js';
import { UdpSender, type UdpTransport } from '../../src/udp/udp-sender.js';
import { type Endpoint, readIpv4 } from '../../src/wire/address.js';
import { decodeDatagram } from '../../src/wire/datagram.js';
import { GgepBlock } from '../../src/wire/ggep.js';
import { HEADER_LENGTH, kindOf } from '../../src/wire/message.js';
import { encodePing } from '../../src/wire/ping-pong.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../src/wire/query.js';
import { isPacket } from '../../src/wire/semi-reliable.js';
import { newMuid } from '../../test/support/scripted-peer.js';
import { anyTopic, type Ledger, random } from './ledger.js';

/** GUESS has no TCP to fall back on, so at a higher loss the node would rightly give up a hit now and then. */
const LOSS = 0.02;
const PONG_GGEP_AT = HEADER_LENGTH + 14;
const UNLIMITED_RATE = 2 ** 30;

/** A host that searches the node by UDP, with no link. It asks for a query key until it has one. */
export class GuessQuerier {
  private key: Buffer | undefined;
  private readonly line: UdpTransport;
  private readonly reliable: ReliableUdp;

  private constructor(
    private readonly host: Ports,
    private readonly acknowledges: boolean,
    private readonly node: Endpoint,
    private readonly ledger: Ledger,
    clock: Clock,
  ) {
    this.line = {
      families: [4],
      send: (datagram, to, done) => (ledger.survives(LOSS) ? host.send(datagram, to, done) : done(true)),
    };
    this.reliable = new ReliableUdp(new UdpSender(this.line, clock, UNLIMITED_RATE), clock, random);
    ledger[acknowledges ? 'acknowledgingIps' : 'smallHitIps'].add(host.address.ip);
    host.onDatagram((datagram) => this.receive(datagram));
  }

  static async open(index: number, node: Endpoint, ledger: Ledger, clock: Clock): Promise<GuessQuerier> {
    const host = await Ports.open({ ip: `127.3.0.${index + 1}`, port: 0 });
    return new GuessQuerier(host, index % 2 === 0, node, ledger, clock);
  }

  search(): void {
    // The address in the MUID is only for the ledger: the query does not ask for OOB.
    const muid = markOobMuid(newMuid(), this.host.address);
    const flags = this.acknowledges ? QueryFlag.semiReliableUdp : 0;
    const message = this.key
      ? encodeQuery({ muid }, { text: anyTopic(), flags, ggep: { QK: this.key } })
      : encodePing({ muid }, { QK: true });
    this.line.send(message, this.node, () => undefined);
    if (this.key) this.ledger.counts.queries++;
  }

  close(): void {
    this.host.close();
  }

  private receive(datagram: Buffer): void {
    if (isPacket(datagram)) {
      const whole = this.ledger.survives(LOSS) && this.reliable.receive(datagram, this.node);
      if (whole) this.onHit('byAcknowledgedUdp', decodeDatagram(whole));
    } else if (kindOf(datagram) === 'queryHit') this.onHit('byPlainUdp', decodeDatagram(datagram));
    else this.key ??= GgepBlock.at(datagram, PONG_GGEP_AT)?.get('QK');
  }

  private onHit(way: 'byAcknowledgedUdp' | 'byPlainUdp', hit: Buffer): void {
    this.ledger.counts.guessHits++;
    this.ledger.arrive(way, hit, readIpv4(hit, 0) === this.host.address.ip);
  }
}
