import type { Timer } from '../base/clock.js';
import { compressDatagram } from '../wire/datagram.js';
import { entryCount } from '../wire/hit.js';
import { guidFromKey, keepable } from '../wire/message.js';
import { type Claim, encodeExhaustion, encodeIndication, IndicationFlag, MAX_OOB_COUNT } from '../wire/vendor.js';
import type { BufferedHit, BufferHost, Departure } from './buffer-host.js';
import { ClaimHistory, declinesTheRest } from './claim-history.js';
import type { OobRequest } from './oob-query.js';
import type { FallbackReason } from './fallback.js';

const INDICATIONS_PER_ROUND = 3;

/** LimeWire repeats each claim after 100 ms, and the repeat must not be taken for the answer to the next indication. */
const PAUSE_AFTER_CLAIM_MS = 250;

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
  /** This round offers the hits of others. One for the node's own is ordinary OOB, and cannot end the query. */
  private relaying = false;
  /** Silence in this round is no refusal. */
  private excused = false;
  private exhaustionWaits = false;
  private readonly history = new ClaimHistory();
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
    const { clock, settings, stats } = this.host;
    const repeated = this.state !== 'offered' || this.history.isLate(claim.count, this.announced);
    this.host.trace({ event: 'claim', count: claim.count, repeated });
    if (repeated) {
      this.excused = true;
      stats.repeatedClaims++;
      if (this.bytes === 0) this.sendExhaustion();
      return;
    }
    stats.countClaim(clock.now() - this.offeredAt);
    this.enter('delivering');
    this.quietUntil = clock.now() + PAUSE_AFTER_CLAIM_MS;
    this.history.onClaim(claim.count, this.announced);
    this.takeUpTo(claim.count);
    if (declinesTheRest(claim.count, this.announced, this.relaying && settings.osqhStrict)) this.abandon('declined');
    this.deliverNext(claim.token ? keepable(claim.token) : this.querier.token, claim.acceptsCompression);
  }

  /** Sends all that is here by TCP, and leaves the query open. */
  flush(reason: FallbackReason): void {
    this.enter('idle');
    this.waiting.unshift(...this.claimed.splice(0));
    for (const hit of this.waiting.splice(0)) this.release(hit, { by: 'tcp', reason });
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
    this.relaying = this.waiting.some((hit) => !hit.own);
    // LimeWire never claims the same count twice from one host.
    this.excused = this.history.wasClaimed(this.announced);
    this.history.onOffer(this.announced);
    this.indicate();
  }

  private indicate(): void {
    const { clock, settings, stats } = this.host;
    const flags =
      (this.host.acceptsUnsolicitedUdp() ? IndicationFlag.acceptsUnsolicitedUdp : 0) |
      (this.relaying ? IndicationFlag.relayed : 0);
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
    if (this.excused) return this.flush('countAlreadyClaimed');
    this.enter('idle');
    this.abandon('unclaimed');
    if (this.waiting.length > 0) this.gather(0);
  }

  private abandon(reason: 'unclaimed' | 'declined'): void {
    this.querier.done ||= this.relaying;
    for (const hit of this.waiting.splice(0)) {
      if (this.relaying || hit.own) this.release(hit, { by: 'drop', reason });
      else this.waiting.push(hit);
    }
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
    // An emptied array keeps its capacity, and the buffer lasts as long as the route.
    this.claimed = [];
    if (this.waiting.length > 0) return this.gather(0);
    this.enter('idle');
    this.sendExhaustion();
  }

  private sendExhaustion(): void {
    // One at a time, or repeated claims would pile them up behind the pacing.
    if (!this.hasRelayed || this.exhaustionWaits) return;
    this.exhaustionWaits = true;
    this.host.stats.exhaustions++;
    this.host.trace({ event: 'exhaustion' });
    this.host.send(encodeExhaustion(guidFromKey(this.key)), () => (this.exhaustionWaits = false));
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

  private release(hit: BufferedHit, departure: Departure): void {
    this.bytes -= hit.message.length;
    this.host.depart(hit, departure);
  }
}
