import { entryCount } from '../wire/hit.js';
import { guidFromKey, keepable } from '../wire/message.js';
import { type Claim, encodeExhaustion, encodeIndication, IndicationFlag, MAX_OOB_COUNT } from '../wire/vendor.js';
import type { BufferedHit, BufferHost, ClaimTerms, Departure } from './buffer-host.js';
import { ClaimHistory, declinesTheRest } from './claim-history.js';
import { type Exchange, sendPlain, type Silence, Task } from './exchange.js';
import type { FallbackReason } from './fallback.js';
import type { OobRequest } from './oob-query.js';

/** LimeWire repeats each claim after 100 ms, and the repeat must not be taken for the answer to the next indication. */
const PAUSE_AFTER_PLAIN_CLAIM_MS = 250;

/**
 *     idle -hit-> gathering -delay-> offered -claim-> delivering -+-> idle       nothing waits
 *                     ^                                           |
 *                     '-------------------------------------------'              more is waiting
 *
 * A round ends when its hits have been sent. Their acknowledgements may come in any later state.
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
  /** The hits that are being sent, or wait for their acknowledgement. */
  private underWay: { hit: BufferedHit; task: Task }[] = [];
  private announced = 0;
  private offeredAt = 0;
  private quietUntil = 0;
  private hasRelayed: boolean;
  /** This round offers the hits of others. One for the node's own is ordinary OOB, and cannot end the query. */
  private relaying = false;
  /** The querier may have a reason not to claim, so unclaimed hits go by TCP and are not dropped. */
  private fallBackIfUnclaimed = false;
  private exhaustionWaits = false;
  private readonly history: ClaimHistory;
  /** What the state is waiting for. A change of state cancels it. */
  private task: Task | undefined;

  constructor(
    private readonly key: string,
    private readonly querier: OobRequest,
    readonly exchange: Exchange,
    private readonly host: BufferHost,
    pastRounds = '',
  ) {
    this.hasRelayed = pastRounds[0] === 'r';
    this.history = new ClaimHistory(pastRounds.slice(1));
  }

  /** It holds nothing and waits for nothing, so a new buffer that is given its `pastRounds` can take its place. */
  get isAtRest(): boolean {
    const isEmpty = this.state === 'idle' && this.bytes === 0 && !this.exhaustionWaits;
    return isEmpty && this.quietUntil <= this.host.surroundings.clock.now();
  }

  get pastRounds(): string {
    return (this.hasRelayed ? 'r' : '-') + this.history.save();
  }

  get hits(): readonly BufferedHit[] {
    return [...this.underWay.map(({ hit }) => hit), ...this.claimed, ...this.waiting];
  }

  add(hit: BufferedHit): void {
    const { osqhFirstDelay, osqhDelay } = this.host.surroundings.settings;
    const delayMs = hit.own ? 0 : this.hasRelayed ? osqhDelay : osqhFirstDelay;
    this.waiting.push(hit);
    this.bytes += hit.message.length;
    this.hasRelayed ||= !hit.own;
    if (this.state === 'idle') this.gather(delayMs);
  }

  claim(claim: Claim): void {
    const { surroundings, stats } = this.host;
    const { clock, settings } = surroundings;
    const repeated = this.state !== 'offered' || this.history.isLate(claim.count, this.announced);
    this.host.trace({ event: 'claim', count: claim.count, repeated });
    if (repeated) {
      this.fallBackIfUnclaimed = true;
      stats.repeatedClaims++;
      return this.sayIfExhausted();
    }
    stats.countClaim(clock.now() - this.offeredAt);
    const task = this.enter('delivering');
    if (!this.exchange.isAcknowledged) this.quietUntil = clock.now() + PAUSE_AFTER_PLAIN_CLAIM_MS;
    this.history.onClaim(claim.count, this.announced);
    this.takeUpTo(claim.count);
    if (declinesTheRest(claim.count, this.announced, this.relaying && settings.osqhStrict)) this.abandon('declined');
    const token = claim.token ? keepable(claim.token) : this.querier.token;
    this.deliverNext(task, { token, acceptsCompression: claim.acceptsCompression });
  }

  /** Sends all that is here by TCP, and leaves the query open. */
  flush(reason: FallbackReason): void {
    const { hits } = this;
    this.enter('idle');
    for (const { task } of this.underWay) task.cancel();
    [this.underWay, this.claimed, this.waiting] = [[], [], []];
    for (const hit of hits) this.release(hit, { by: 'tcp', reason });
  }

  private gather(delayMs: number): void {
    const { clock } = this.host.surroundings;
    this.enter('gathering').hold(clock.after(Math.max(delayMs, this.quietUntil - clock.now()), () => this.offer()));
  }

  private offer(): void {
    const { surroundings, stats } = this.host;
    const task = this.enter('offered');
    this.offeredAt = surroundings.clock.now();
    // The count stays the same through the round, or a claim for the first one would look like a refusal of the rest.
    const entries = this.waiting.reduce((sum, hit) => sum + entryCount(hit.message), 0);
    const count = (this.announced = Math.min(MAX_OOB_COUNT, entries));
    this.relaying = this.waiting.some((hit) => !hit.own);
    // LimeWire, which acknowledges nothing, never claims the same count twice from one host.
    this.fallBackIfUnclaimed = !this.exchange.isAcknowledged && this.history.wasClaimed(count);
    this.history.onOffer(count);
    const flags =
      (surroundings.acceptsUnsolicitedUdp() ? IndicationFlag.acceptsUnsolicitedUdp : 0) |
      (this.relaying ? IndicationFlag.relayed : 0);
    const offering = this.exchange.offer(this.host, this.querier, {
      indication: encodeIndication(guidFromKey(this.key), { count, flags, secure: this.querier.secure }),
      onIndication: (attempt) => {
        this.attempts = attempt;
        stats[attempt === 1 ? 'indications' : 'retransmissions']++;
        this.host.trace({ event: 'indication', count, attempt });
      },
      onSilence: (silence) => this.giveUp(silence),
    });
    task.hold(offering);
  }

  private giveUp(silence: Silence): void {
    if (silence !== 'refused') return this.flush(silence);
    if (this.fallBackIfUnclaimed) return this.flush('countAlreadyClaimed');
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

  private deliverNext(round: Task, terms: ClaimTerms): void {
    if (round.cancelled) return;
    const hit = this.claimed.shift();
    if (!hit) return this.finishRound();
    const stamped = this.host.stamp(hit, terms);
    if (!stamped) {
      this.release(hit, { by: 'tcp', reason: 'tooLarge' });
      return this.deliverNext(round, terms);
    }
    const task = new Task();
    this.underWay.push({ hit, task });
    task.hold(
      this.exchange.deliver(this.host, this.querier, stamped, terms.acceptsCompression, {
        onSent: () => this.deliverNext(round, terms),
        onEnd: (departure) => task.cancelled || this.onEnd(hit, departure),
      }),
    );
  }

  private onEnd(hit: BufferedHit, departure: Departure): void {
    if (departure.by === 'tcp' && departure.reason === 'udpFailed') return this.flush('udpFailed');
    this.underWay = this.underWay.filter((other) => other.hit !== hit);
    this.release(hit, departure);
    if (departure.by === 'udp' && this.state === 'idle') this.sayIfExhausted();
  }

  private finishRound(): void {
    // An emptied array keeps its capacity, and the buffer lasts as long as the route.
    this.claimed = [];
    if (this.waiting.length > 0) return this.gather(0);
    this.enter('idle');
    this.sayIfExhausted();
  }

  private sayIfExhausted(): void {
    // One at a time, or repeated claims would pile them up behind the pacing.
    if (this.bytes > 0 || !this.hasRelayed || this.exhaustionWaits) return;
    this.exhaustionWaits = true;
    this.host.stats.exhaustions++;
    this.host.trace({ event: 'exhaustion' });
    sendPlain(this.host, this.querier, encodeExhaustion(guidFromKey(this.key)), () => (this.exhaustionWaits = false));
  }

  private enter(state: BufferState): Task {
    const task = new Task();
    this.task?.cancel();
    this.task = state === 'idle' ? undefined : task;
    this.state = state;
    return task;
  }

  private release(hit: BufferedHit, departure: Departure): void {
    this.bytes -= hit.message.length;
    this.host.depart(hit, departure);
  }
}
