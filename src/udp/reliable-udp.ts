import type { Clock, Timer } from '../base/clock.js';
import type { Random } from '../base/random.js';
import { type Endpoint, subscriberOf } from '../wire/address.js';
import { decodeDatagram } from '../wire/datagram.js';
import { kindOf, type MessageKind } from '../wire/message.js';
import { encodeFragments, encodeUnacknowledged, isPacket, parsePacket } from '../wire/semi-reliable.js';
import { Allowance, BOOKKEEPING_BYTES } from './allowance.js';
import { LossMeter } from './loss-meter.js';
import { type Path, Paths } from './path.js';
import { Reassembler } from './reassembler.js';
import { ReliableStats } from './stats.js';
import { Transmission, type TransmissionHost, type TransmissionListener } from './transmission.js';
import type { UdpSender } from './udp-sender.js';

/** With its IP and UDP headers this fits IPv6's smallest MTU of 1,280 bytes, and so nearly every tunnel too. */
export const MAX_FRAGMENT_DATAGRAM = 1200;
export const UNACKNOWLEDGED_LIMITS = { perAddress: 2 * 1024 * 1024, total: 16 * 1024 * 1024 };
/** How long an answer may wait for its turn. By then the sender has asked again. */
export const MAX_ANSWER_WAIT_MS = 250;

export interface Arrival {
  readonly message: Buffer;
  /** The message as a plain datagram, before it was inflated. */
  readonly whole: Buffer;
  /** It came by semi-reliable UDP, so its sender takes an answer that way too. */
  readonly acknowledged: boolean;
}

const keyOf = ({ ip }: Endpoint, sequence: number): string => `${ip}/${sequence}`;

/** Semi-reliable UDP: messages go in fragments, which are repeated until they are acknowledged or given up. */
export class ReliableUdp implements TransmissionHost {
  readonly stats = new ReliableStats();
  readonly lossMeter: LossMeter;
  readonly paths: Paths;
  readonly reassembler: Reassembler;
  /** By address alone, since a NAT may change the port that an acknowledgement comes from. */
  private readonly transmissions = new Map<string, Transmission>();
  private readonly allowance = new Allowance(UNACKNOWLEDGED_LIMITS);

  constructor(
    readonly udp: UdpSender,
    readonly clock: Clock,
    random: Random,
    /** Hears of each message once, with the bytes of its fragments. */
    private readonly onMessage: (kind: MessageKind, bytes: number) => void = () => undefined,
  ) {
    this.lossMeter = new LossMeter(clock);
    this.paths = new Paths(clock, random);
    this.reassembler = new Reassembler(clock, this.stats);
  }

  /** Messages that wait for their acknowledgement. */
  get pending(): number {
    return this.transmissions.size;
  }

  /** Keeps no reference to `message`. The listener may be called before this returns. The timer cancels it. */
  send(
    message: Buffer,
    to: Endpoint,
    listener: TransmissionListener = {},
    maxDatagram = MAX_FRAGMENT_DATAGRAM,
  ): Timer | undefined {
    const path = this.paths.use(to);
    const sequence = this.freeSequence(path, to);
    if (sequence === undefined) return void listener.onEnd?.('notSent');
    const fragments = encodeFragments(message, sequence, Math.min(maxDatagram, MAX_FRAGMENT_DATAGRAM));
    const transmission = new Transmission(this, to, path, sequence, fragments, listener);
    if (!this.allowance.take(subscriberOf(to.ip), transmission.bytes + BOOKKEEPING_BYTES))
      return void listener.onEnd?.('notSent');
    this.transmissions.set(keyOf(to, sequence), transmission);
    this.onMessage(kindOf(message), transmission.bytes);
    transmission.start();
    return transmission;
  }

  /** Sends a short message once, and asks for no acknowledgement. So it ends as soon as it has left. */
  sendOnce(
    message: Buffer,
    to: Endpoint,
    listener: Pick<TransmissionListener, 'onDatagram' | 'onEnd'>,
  ): Timer | undefined {
    const sequence = this.freeSequence(this.paths.use(to), to);
    if (sequence === undefined) return void listener.onEnd?.('notSent');
    const packet = encodeUnacknowledged(message, sequence);
    this.onMessage(kindOf(message), packet.length);
    return this.udp.sendPaced(packet, to, (sent) => {
      if (!sent) return listener.onEnd?.('notSent');
      this.stats.bytesSent += packet.length;
      listener.onDatagram?.(packet.length);
      listener.onEnd?.('unacknowledged');
    });
  }

  /** Takes any datagram, and returns the message that it holds or completes, inflated. Throws `Malformed`. */
  read(datagram: Buffer, from: Endpoint): Arrival | undefined {
    const acknowledged = isPacket(datagram);
    const whole = acknowledged ? this.receive(datagram, from) : datagram;
    return whole && { message: decodeDatagram(whole), whole, acknowledged };
  }

  /** Takes a datagram that `isPacket`, and returns what it completes, as a plain datagram. Throws `Malformed`. */
  receive(datagram: Buffer, from: Endpoint): Buffer | undefined {
    const packet = parsePacket(datagram);
    const path = this.paths.known(from);
    if (packet.kind === 'fragment') {
      const reception = this.reassembler.add(packet, from, path?.isProven ?? false);
      if (reception.ack && packet.wantsAck) this.sendSignal(reception.ack, from);
      if (packet.count === 1 && reception.ack && !reception.datagram)
        for (const { length } of [datagram, reception.ack]) path?.onStrayPacket?.(length);
      return reception.datagram;
    }
    const transmission = this.transmissions.get(keyOf(from, packet.sequence));
    if (packet.kind === 'ackRequest') this.sendSignal(this.reassembler.report(packet.sequence, from), from);
    else if (transmission) transmission.onAnswer(packet.kind === 'ack' ? packet : undefined, datagram.length);
    else path?.onStrayPacket?.(datagram.length);
    return undefined;
  }

  /** For a transmission: it has ended. */
  forget({ to, sequence, bytes }: Transmission): void {
    this.transmissions.delete(keyOf(to, sequence));
    this.allowance.giveBack(subscriberOf(to.ip), bytes + BOOKKEEPING_BYTES);
  }

  /** For a packet with no message in it. It is paced like all else, so that it still goes out while our own hits use up the address's budget. */
  private sendSignal(packet: Buffer, to: Endpoint): void {
    this.udp.sendPaced(packet, to, (sent) => (this.stats.bytesSent += sent ? packet.length : 0), MAX_ANSWER_WAIT_MS);
  }

  private freeSequence(path: Path, to: Endpoint): number | undefined {
    for (;;) {
      const sequence = path.nextSequence(this.clock.now());
      if (sequence === undefined || !this.transmissions.has(keyOf(to, sequence))) return sequence;
    }
  }
}
