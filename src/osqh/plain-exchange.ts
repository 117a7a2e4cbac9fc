import type { Timer } from '../base/clock.js';
import { compressDatagram } from '../wire/datagram.js';
import { guidFromKey } from '../wire/message.js';
import { type Claim, encodeExhaustion, MAX_OOB_COUNT } from '../wire/vendor.js';
import type { ClaimTerms } from './buffer-host.js';
import { type Delivery, HitBuffer, MAX_INDICATIONS } from './hit-buffer.js';
import type { PastCounts } from './past-rounds.js';
import type { Task } from './task.js';

/** LimeWire repeats each claim after 100 ms, and the repeat must not be taken for the answer to the next indication. */
const PAUSE_AFTER_CLAIM_MS = 250;
/** gtk-gnutella never claims more than this for itself, so such a claim is no sign that it has had enough. */
const SMALLEST_CAP = 50;
/** What a querier claims whatever larger count is announced: gtk-gnutella for itself and for a leaf, and OSQH. */
const CAPS = [SMALLEST_CAP, 254, MAX_OOB_COUNT];

/** The proposal's exchange. Nothing is acknowledged, so a hit is gone once it is sent, and silence is a refusal. */
export class PlainExchange extends HitBuffer {
  private quietUntil = 0;
  /** The querier may have a reason not to claim, so unclaimed hits go by TCP and are not dropped. */
  private fallBackIfUnclaimed = false;
  private exhaustionWaits = false;

  get isAcknowledged(): boolean {
    return false;
  }

  override get isAtRest(): boolean {
    return super.isAtRest && !this.exhaustionWaits && this.quietUntil <= this.host.surroundings.clock.now();
  }

  override claim(claim: Claim): void {
    const { count } = claim;
    const { echoes, offered } = this.counts;
    // Acting on a claim for an earlier round would end the query, or overrun LimeWire's claim.
    if (echoes && count !== this.announced && offered.includes(count) && !CAPS.includes(count)) this.ignore(claim);
    else super.claim(claim);
  }

  protected get laterDelayMs(): number {
    return this.host.surroundings.settings.osqhDelay;
  }

  protected override gather(delayMs: number): void {
    super.gather(Math.max(delayMs, this.quietUntil - this.host.surroundings.clock.now()));
  }

  protected offer(indication: Buffer, round: Task): void {
    const { clock, settings } = this.host.surroundings;
    const { offered, claimed } = this.counts;
    // LimeWire never claims the same count twice from one host.
    this.fallBackIfUnclaimed = claimed.includes(this.announced);
    if (!offered.includes(this.announced)) offered.push(this.announced);
    const indicate = (attempt: number): void => {
      if (attempt > MAX_INDICATIONS) return this.giveUp();
      this.countIndication(attempt);
      const waiting = this.send(indication, this.relaying, (sent) => {
        if (round.cancelled) return;
        if (sent) round.hold(clock.after(settings.osqhRetry * 2 ** (attempt - 1), () => indicate(attempt + 1)));
        else this.flush('udpFailed');
      });
      round.hold(waiting);
    };
    indicate(1);
  }

  protected onClaim({ count }: Claim): void {
    const { clock, settings } = this.host.surroundings;
    const { counts, announced } = this;
    this.quietUntil = clock.now() + PAUSE_AFTER_CLAIM_MS;
    if (!counts.claimed.includes(announced)) counts.claimed.push(announced);
    counts.echoes &&= count < MAX_OOB_COUNT || count === announced;
    if (count > 0 && this.claimed.length === 0)
      this.release(this.waiting.shift()!, { by: 'tcp', reason: 'claimTooSmall' });
    const keepsQueryOpen = this.relaying && settings.osqhStrict ? MAX_OOB_COUNT : Math.min(announced, SMALLEST_CAP);
    if (count < keepsQueryOpen) this.abandon('declined');
  }

  protected override ignore(claim: Claim): void {
    super.ignore(claim);
    this.fallBackIfUnclaimed = true;
    this.sayIfExhausted();
  }

  protected deliver(stamped: Buffer, { acceptsCompression }: ClaimTerms, delivery: Delivery): void {
    const datagram = acceptsCompression ? compressDatagram(stamped) : stamped;
    const waiting = this.send(datagram, !delivery.hit.own, (sent) => {
      if (delivery.task.cancelled) return;
      if (!sent) return this.flush('udpFailed');
      this.host.stats.countHit(stamped.length, datagram.length);
      delivery.onEnd({ by: 'udp', udpBytes: datagram.length, acknowledged: false });
      delivery.onSent();
    });
    delivery.task.hold(waiting);
  }

  protected override finishRound(): void {
    super.finishRound();
    this.sayIfExhausted();
  }

  private get counts(): PastCounts {
    return (this.past.counts ??= { offered: [], claimed: [], echoes: true });
  }

  private giveUp(): void {
    if (this.fallBackIfUnclaimed) return this.flush('countAlreadyClaimed');
    this.abandon('unclaimed');
    super.finishRound();
  }

  private sayIfExhausted(): void {
    // One at a time, or repeated claims would pile them up behind the pacing.
    if (this.bytes > 0 || !this.past.hasRelayed || this.exhaustionWaits) return;
    this.exhaustionWaits = true;
    this.host.stats.exhaustions++;
    this.host.trace({ event: 'exhaustion' });
    this.send(encodeExhaustion(guidFromKey(this.key)), true, () => (this.exhaustionWaits = false));
  }

  private send(datagram: Buffer, isShortcut: boolean, done: (sent: boolean) => void): Timer | undefined {
    return this.host.surroundings.udp.sendPaced(datagram, this.querier, (sent) => {
      if (sent) this.host.stats.meterFor(this.querier, isShortcut).onDatagram(datagram.length);
      done(sent);
    });
  }
}
