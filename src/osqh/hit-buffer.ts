import { entryCount } from '../wire/hit.js';
import { guidFromKey, keepable } from '../wire/message.js';
import { type Claim, encodeIndication, IndicationFlag, MAX_OOB_COUNT } from '../wire/vendor.js';
import type { BufferedHit, BufferHost, ClaimTerms, Departure } from './buffer-host.js';
import type { FallbackReason } from './fallback.js';
import type { OobRequest } from './oob-query.js';
import type { PastRounds } from './past-rounds.js';
import { Task } from './task.js';

/** In one round, as the proposal says. */
export const MAX_INDICATIONS = 3;

/**
 *     idle -hit-> gathering -delay-> offered -claim-> delivering -+-> idle       nothing waits
 *                     ^                                           |
 *                     '-------------------------------------------'              more is waiting
 *
 * A round ends when its hits have been sent. Their acknowledgements may come in any later state.
 */
export type BufferState = 'idle' | 'gathering' | 'offered' | 'delivering';

/** One hit on its way. Once `task` is cancelled, neither method may be called. */
export interface Delivery {
  readonly hit: BufferedHit;
  readonly task: Task;
  /** The next hit may follow. */
  onSent(): void;
  onEnd(departure: Departure): void;
}

/**
 * The hits of one query, from their diversion until each has left by UDP, by TCP or as a drop. This class runs the
 * rounds. Each of the two exchanges adds how it sends, and what silence and a small claim mean.
 */
export abstract class HitBuffer {
  state: BufferState = 'idle';
  bytes = 0;
  /** Indications sent in this round. */
  attempts = 0;

  protected waiting: BufferedHit[] = [];
  protected claimed: BufferedHit[] = [];
  protected announced = 0;
  protected offeredAt = 0;
  /** This round offers the hits of others. One for the node's own is ordinary OOB, and cannot end the query. */
  protected relaying = false;
  private underWay: Delivery[] = [];
  /** What the state is waiting for. A change of state cancels it. */
  private task: Task | undefined;

  constructor(
    protected readonly key: string,
    protected readonly querier: OobRequest,
    protected readonly past: PastRounds,
    protected readonly host: BufferHost,
  ) {}

  abstract get isAcknowledged(): boolean;

  /** It holds nothing and waits for nothing, so a new buffer with the same past can take its place. */
  get isAtRest(): boolean {
    return this.state === 'idle' && this.bytes === 0;
  }

  get hits(): readonly BufferedHit[] {
    return [...this.underWay.map(({ hit }) => hit), ...this.claimed, ...this.waiting];
  }

  add(hit: BufferedHit): void {
    const { osqhFirstDelay } = this.host.surroundings.settings;
    this.waiting.push(hit);
    this.bytes += hit.message.length;
    if (this.state === 'idle') this.gather(hit.own ? 0 : this.past.hasRelayed ? this.laterDelayMs : osqhFirstDelay);
    this.past.hasRelayed ||= !hit.own;
  }

  claim(claim: Claim): void {
    if (this.state !== 'offered') return this.ignore(claim);
    this.host.trace({ event: 'claim', count: claim.count, repeated: false });
    this.host.stats.countClaim(this.host.surroundings.clock.now() - this.offeredAt);
    const round = this.enter('delivering');
    this.takeUpTo(claim.count);
    this.onClaim(claim);
    const token = claim.token ? keepable(claim.token) : this.querier.token;
    this.deliverNext(round, { token, acceptsCompression: claim.acceptsCompression });
  }

  /** Sends all that is here by TCP. */
  flush(reason: FallbackReason): void {
    const { hits } = this;
    this.enter('idle');
    for (const { task } of this.underWay) task.cancel();
    [this.underWay, this.claimed, this.waiting] = [[], [], []];
    for (const hit of hits) this.release(hit, { by: 'tcp', reason });
  }

  /** How long a round after the first gathers. */
  protected abstract get laterDelayMs(): number;
  /** Sends and repeats the indication until `round` is cancelled, which a claim does. */
  protected abstract offer(indication: Buffer, round: Task): void;
  /** The hits that fit the claim have left `waiting`. This decides about the others. */
  protected abstract onClaim(claim: Claim): void;
  protected abstract deliver(stamped: Buffer, terms: ClaimTerms, delivery: Delivery): void;

  /** For a claim that answers no open indication. */
  protected ignore({ count }: Claim): void {
    this.host.trace({ event: 'claim', count, repeated: true });
    this.host.stats.repeatedClaims++;
  }

  protected countIndication(attempt: number): void {
    this.attempts = attempt;
    this.host.stats[attempt === 1 ? 'indications' : 'retransmissions']++;
    this.host.trace({ event: 'indication', count: this.announced, attempt });
  }

  protected gather(delayMs: number): void {
    this.enter('gathering').hold(this.host.surroundings.clock.after(delayMs, () => this.startOffer()));
  }

  /** Drops what the round has offered, and ends the query unless the round was for the node's own files. */
  protected abandon(reason: 'unclaimed' | 'declined'): void {
    this.querier.done ||= this.relaying;
    for (const hit of this.waiting.splice(0)) {
      if (this.relaying || hit.own) this.release(hit, { by: 'drop', reason });
      else this.waiting.push(hit);
    }
  }

  protected finishRound(): void {
    // An emptied array keeps its capacity, and the buffer may last as long as the route.
    this.claimed = [];
    if (this.waiting.length > 0) this.gather(0);
    else this.enter('idle');
  }

  protected release(hit: BufferedHit, departure: Departure): void {
    hit.deadline?.cancel();
    this.bytes -= hit.message.length;
    this.host.depart(hit, departure);
  }

  private startOffer(): void {
    const { surroundings } = this.host;
    const round = this.enter('offered');
    this.offeredAt = surroundings.clock.now();
    // The count stays the same through the round, or a claim for the first one would look like a refusal of the rest.
    const entries = this.waiting.reduce((sum, hit) => sum + entryCount(hit.message), 0);
    const count = (this.announced = Math.min(MAX_OOB_COUNT, entries));
    this.relaying = this.waiting.some((hit) => !hit.own);
    const flags =
      (surroundings.acceptsUnsolicitedUdp() ? IndicationFlag.acceptsUnsolicitedUdp : 0) |
      (this.relaying ? IndicationFlag.relayed : 0);
    this.offer(encodeIndication(guidFromKey(this.key), { count, flags, secure: this.querier.secure }), round);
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
    const delivery: Delivery = {
      hit,
      task: new Task(),
      onSent: () => this.deliverNext(round, terms),
      onEnd: (departure) => {
        this.underWay = this.underWay.filter((other) => other !== delivery);
        this.release(hit, departure);
      },
    };
    this.underWay.push(delivery);
    this.deliver(stamped, terms, delivery);
  }

  private enter(state: BufferState): Task {
    const task = new Task();
    this.task?.cancel();
    this.task = state === 'idle' ? undefined : task;
    this.state = state;
    return task;
  }
}
