import type { Clock, Timer } from '../base/clock.js';
import type { Settings } from '../settings/declarations.js';
import { compressDatagram } from '../wire/datagram.js';
import { entryCount } from '../wire/hit.js';
import { guidFromKey } from '../wire/message.js';
import { type Claim, encodeExhaustion, encodeIndication, IndicationFlag, MAX_OOB_COUNT } from '../wire/vendor.js';
import type { OobRequest } from './oob-query.js';
import type { ShortcutStats, TcpReason } from './stats.js';
import type { TraceDetail } from './trace.js';

const INDICATIONS_PER_ROUND = 3;

/** LimeWire repeats each claim after 100 ms, and the repeat must not be taken for the answer to the next indication. */
const PAUSE_AFTER_CLAIM_MS = 250;

/** gtk-gnutella never claims more than this for itself, so such a claim is no sign that it has had enough. */
const SMALLEST_CAPPED_CLAIM = 50;

export interface BufferedHit {
  /** As it would be relayed by TCP. */
  readonly message: Buffer;
  /** It names the node's own files, so it is ordinary OOB and no shortcut. */
  readonly own: boolean;
  readonly since: number;
}

export type Departure =
  { by: 'udp'; udpBytes: number } | { by: 'tcp'; reason: TcpReason } | { by: 'drop'; reason: 'unclaimed' | 'declined' };

/** What a buffer needs from around it. */
export interface BufferHost {
  readonly clock: Clock;
  readonly settings: Readonly<Settings>;
  readonly stats: ShortcutStats;
  acceptsUnsolicitedUdp(): boolean;
  /** The hit as a datagram, or undefined if the token makes it too large. */
  stamp(hit: BufferedHit, token: Buffer | undefined): Buffer | undefined;
  /** Paced. The timer cancels a datagram that waits. */
  send(datagram: Buffer, done: (sent: boolean) => void): Timer | undefined;
  trace(detail: TraceDetail): void;
  /** Called exactly once for each hit. */
  depart(hit: BufferedHit, departure: Departure): void;
}

/**
 *     idle -hit-> gathering -delay-> offered -claim-> delivering -+-> idle       nothing is left
 *                     ^              |     ^                      |
 *                     |              '-----' up to twice          '-> gathering  more is waiting
 */
export type BufferState = 'idle' | 'gathering' | 'offered' | 'delivering';

/** The hits of one query, from their diversion until each has left by UDP, by TCP or as a drop. */
export class HitBuffer {
  state: BufferState = 'idle';
  bytes = 0;
  /** Indications sent in this round. */
  attempts = 0;

  private waiting: BufferedHit[] = [];
  private claimed: BufferedHit[] = [];
  private announced = 0;
  private offeredAt = 0;
  private quietUntil = 0;
  private hasRelayed = false;
  private readonly claimedCounts: number[] = [];
  /** The next step, or the datagram that waits for its turn. */
  private timer: Timer | undefined;
  /** Goes up when the state changes, so that a send which completes after that is ignored. */
  private epoch = 0;

  constructor(
    private readonly key: string,
    private readonly querier: OobRequest,
    private readonly host: BufferHost,
  ) {}

  get hits(): readonly BufferedHit[] {
    return [...this.claimed, ...this.waiting];
  }

  add(hit: BufferedHit): void {
    this.waiting.push(hit);
    this.bytes += hit.message.length;
    this.hasRelayed ||= !hit.own;
    if (this.state === 'idle') this.gather(hit.own ? 0 : this.host.settings.osqhDelay);
  }

  claim(claim: Claim): void {
    const { clock, stats } = this.host;
    this.host.trace({ event: 'claim', count: claim.count, repeated: this.state !== 'offered' });
    if (this.state !== 'offered') {
      stats.repeatedClaims++;
      if (this.bytes === 0) this.sendExhaustion();
      return;
    }
    stats.countClaim(clock.now() - this.offeredAt);
    this.enter('delivering');
    this.quietUntil = clock.now() + PAUSE_AFTER_CLAIM_MS;
    if (!this.claimedCounts.includes(this.announced)) this.claimedCounts.push(this.announced);
    this.takeUpTo(claim.count);
    if (this.endsQuery(claim.count)) {
      this.querier.done = true;
      this.releaseWaiting({ by: 'drop', reason: 'declined' });
    }
    this.deliverNext(claim.token ?? this.querier.token, claim.acceptsCompression);
  }

  /** Sends all that is here by TCP, and leaves the query open. */
  flush(reason: TcpReason): void {
    this.enter('idle');
    this.waiting.unshift(...this.claimed.splice(0));
    this.releaseWaiting({ by: 'tcp', reason });
  }

  private gather(delayMs: number): void {
    const { clock } = this.host;
    this.enter('gathering');
    this.timer = clock.after(Math.max(delayMs, this.quietUntil - clock.now()), () => this.offer());
  }

  private offer(): void {
    this.enter('offered');
    this.attempts = 0;
    this.offeredAt = this.host.clock.now();
    // The count stays the same through the round, or a claim for the first one would look like a refusal of the rest.
    this.announced = Math.min(
      MAX_OOB_COUNT,
      this.waiting.reduce((sum, hit) => sum + entryCount(hit.message), 0),
    );
    this.indicate();
  }

  private indicate(): void {
    const { clock, settings, stats } = this.host;
    const flags =
      (this.host.acceptsUnsolicitedUdp() ? IndicationFlag.acceptsUnsolicitedUdp : 0) |
      (this.waiting.some((hit) => !hit.own) ? IndicationFlag.relayed : 0);
    const waitMs = settings.osqhRetry * 2 ** this.attempts++;
    stats[this.attempts === 1 ? 'indications' : 'retransmissions']++;
    this.host.trace({ event: 'indication', count: this.announced, attempt: this.attempts });
    this.send(
      encodeIndication(guidFromKey(this.key), { count: this.announced, flags, secure: this.querier.secure }),
      () => {
        this.timer = clock.after(waitMs, () =>
          this.attempts < INDICATIONS_PER_ROUND ? this.indicate() : this.giveUp(),
        );
      },
    );
  }

  private giveUp(): void {
    // LimeWire never claims the same count twice from one host, so its silence is no refusal.
    if (this.claimedCounts.includes(this.announced)) return this.flush('countAlreadyClaimed');
    this.enter('idle');
    this.querier.done = true;
    this.releaseWaiting({ by: 'drop', reason: 'unclaimed' });
  }

  private endsQuery(count: number): boolean {
    return count < (this.host.settings.osqhStrict ? MAX_OOB_COUNT : Math.min(this.announced, SMALLEST_CAPPED_CLAIM));
  }

  /** Whole hits only, since their XML is indexed by entry, and never more than claimed, which LimeWire punishes. */
  private takeUpTo(count: number): void {
    let room = count;
    const left: BufferedHit[] = [];
    for (const hit of this.waiting) {
      const fits = entryCount(hit.message) <= room;
      if (fits) room -= entryCount(hit.message);
      (fits ? this.claimed : left).push(hit);
    }
    this.waiting = left;
    if (count > 0 && this.claimed.length === 0) this.release(left.shift()!, { by: 'tcp', reason: 'claimTooSmall' });
  }

  private deliverNext(token: Buffer | undefined, compress: boolean): void {
    const hit = this.claimed[0];
    if (!hit) return this.finishRound();
    const leave = (departure: Departure): void => {
      this.release(this.claimed.shift()!, departure);
      this.deliverNext(token, compress);
    };
    const stamped = this.host.stamp(hit, token);
    if (!stamped) return leave({ by: 'tcp', reason: 'tooLarge' });
    const datagram = compress ? compressDatagram(stamped) : stamped;
    this.send(datagram, () => {
      this.host.stats.hitBytesPlain += stamped.length;
      this.host.stats.hitBytesSent += datagram.length;
      leave({ by: 'udp', udpBytes: datagram.length });
    });
  }

  private finishRound(): void {
    if (this.waiting.length > 0) return this.gather(0);
    this.enter('idle');
    this.sendExhaustion();
  }

  private sendExhaustion(): void {
    if (!this.hasRelayed) return;
    this.host.stats.exhaustions++;
    this.host.trace({ event: 'exhaustion' });
    this.host.send(encodeExhaustion(guidFromKey(this.key)), () => undefined);
  }

  private send(datagram: Buffer, next: () => void): void {
    const { epoch } = this;
    const waiting = this.host.send(datagram, (sent) => {
      if (epoch !== this.epoch) return;
      if (sent) next();
      else this.flush('udpFailed');
    });
    if (waiting) this.timer = waiting;
  }

  private enter(state: BufferState): void {
    this.timer?.cancel();
    this.timer = undefined;
    this.epoch++;
    this.state = state;
  }

  private releaseWaiting(departure: Departure): void {
    for (const hit of this.waiting.splice(0)) this.release(hit, departure);
  }

  private release(hit: BufferedHit, departure: Departure): void {
    this.bytes -= hit.message.length;
    this.host.depart(hit, departure);
  }
}
