import type { Clock, Timer } from '../base/clock.js';
import type { Endpoint } from '../wire/address.js';
import { type Acknowledgement, acknowledgedParts, encodeAckRequest } from '../wire/semi-reliable.js';
import type { LossMeter } from './loss-meter.js';
import type { Path } from './path.js';
import type { ReliableStats } from './stats.js';
import type { UdpSender } from './udp-sender.js';

/** From the last fragment's first sending. The caller then still has time to take another road. */
export const GIVE_UP_MS = 5000;
export const MAX_UNANSWERED_TRIES = 8;
/** Gentler than TCP's doubling: `--udp-rate` already bounds the rate, and somebody is waiting. */
const BACK_OFF = 1.25;

/** `notSent`: the system, a rate or a limit refused it. */
export type Ending = 'acknowledged' | 'unacknowledged' | 'notSent';

export interface TransmissionListener {
  /** Any datagram has left for this message. */
  onDatagram?(bytes: number): void;
  /** An acknowledgement has come for it. */
  onAnswer?(bytes: number): void;
  /** Every fragment has left once, and they had `bytes` in all. */
  onSent?(bytes: number): void;
  /** Called once, unless the transmission is cancelled. */
  onEnd?(ending: Ending): void;
}

export interface TransmissionHost {
  readonly clock: Clock;
  readonly udp: UdpSender;
  readonly stats: ReliableStats;
  readonly lossMeter: LossMeter;
  forget(transmission: Transmission): void;
}

/** One message on its way: sends its fragments, and repeats those that are missing until it ends. */
export class Transmission implements Timer {
  readonly bytes: number;
  private readonly count: number;
  private missing: number;
  /** When the last fragment first left. */
  private sentAt: number | undefined;
  private timedOut = false;
  private unansweredTries = 0;
  private awaitsReport = false;
  private ended = false;
  /** The wait for an answer, or a datagram's wait for its turn. */
  private timer: Timer | undefined;

  constructor(
    private readonly host: TransmissionHost,
    readonly to: Endpoint,
    private readonly path: Path,
    readonly sequence: number,
    /** Each is struck out when it is acknowledged. */
    private readonly fragments: (Buffer | undefined)[],
    private readonly listener: TransmissionListener,
  ) {
    this.count = this.missing = fragments.length;
    this.bytes = fragments.reduce((sum, fragment) => sum + fragment!.length, 0);
  }

  start(): void {
    this.host.stats.messages.sent++;
    this.sendMissing(0);
  }

  cancel(): void {
    if (this.ended) return;
    this.ended = true;
    this.timer?.cancel();
    this.host.forget(this);
  }

  /** Without `ack`, the receiver has said that nothing has arrived. */
  onAnswer(ack: Acknowledgement | undefined, bytes: number): void {
    this.listener.onAnswer?.(bytes);
    for (const part of ack ? acknowledgedParts(ack, this.count) : []) {
      if (!this.fragments[part - 1]) continue;
      this.fragments[part - 1] = undefined;
      this.missing--;
      this.unansweredTries = 0;
    }
    if (this.missing === 0) return this.succeed();
    if (!this.awaitsReport) return;
    this.awaitsReport = false;
    this.sendMissing(0);
  }

  private sendMissing(from: number): void {
    const index = this.fragments.findIndex((fragment, at) => at >= from && fragment);
    if (index < 0) return this.wait();
    this.host.stats.fragments[this.sentAt === undefined ? 'sent' : 'resent']++;
    this.send(this.fragments[index]!, () => this.sendMissing(index + 1));
  }

  private wait(): void {
    const { clock } = this.host;
    const isFirst = this.markSent();
    const leftMs = this.sentAt! + GIVE_UP_MS - clock.now();
    const timeoutMs = this.path.timeoutMs * BACK_OFF ** this.unansweredTries++;
    this.timer?.cancel();
    this.timer =
      timeoutMs < leftMs && this.unansweredTries < MAX_UNANSWERED_TRIES
        ? clock.after(timeoutMs, () => this.tryAgain())
        : clock.after(leftMs, () => this.end('unacknowledged'));
    if (isFirst) this.listener.onSent?.(this.bytes);
  }

  /** True the first time. */
  private markSent(): boolean {
    if (this.sentAt !== undefined) return false;
    this.sentAt = this.host.clock.now();
    return true;
  }

  /** Several fragments are too much to repeat on a guess: gtk-gnutella holds back its report of them for 500 ms. */
  private tryAgain(): void {
    this.timedOut = true;
    this.awaitsReport = this.missing > 1;
    if (!this.awaitsReport) return this.sendMissing(0);
    this.host.stats.ackRequests++;
    this.send(encodeAckRequest(this.sequence), () => this.wait());
  }

  private succeed(): void {
    const { clock, stats, lossMeter } = this.host;
    // The answer can overtake the system's word that the last fragment has left.
    const isFirst = this.markSent();
    const afterMs = clock.now() - this.sentAt!;
    this.path.onAnswered(afterMs, this.timedOut);
    if (!this.timedOut) stats.countRoundTrip(afterMs);
    this.path.isProven = true;
    if (this.count === 1) lossMeter.count(this.to.ip, this.timedOut);
    if (isFirst) this.listener.onSent?.(this.bytes);
    this.end('acknowledged');
  }

  private send(datagram: Buffer, next: () => void): void {
    this.timer?.cancel();
    const waiting = this.host.udp.sendPaced(datagram, this.to, (sent) => {
      if (!sent) return this.end('notSent');
      this.host.stats.bytesSent += datagram.length;
      this.listener.onDatagram?.(datagram.length);
      if (!this.ended) next();
    });
    if (waiting) this.timer = waiting;
  }

  private end(ending: Ending): void {
    if (this.ended) return;
    this.cancel();
    if (ending !== 'notSent') this.host.stats.messages[ending]++;
    this.listener.onEnd?.(ending);
  }
}
