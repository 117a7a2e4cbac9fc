import type { Timer } from '../base/clock.js';
import type { Path } from '../udp/path.js';
import type { TransmissionListener } from '../udp/transmission.js';
import type { Claim } from '../wire/vendor.js';
import type { BufferedHit, ClaimTerms, Departure } from './buffer-host.js';
import { deadlineMs, statedDelayMs } from './deadline.js';
import type { FallbackReason } from './fallback.js';
import { type Delivery, HitBuffer, MAX_INDICATIONS } from './hit-buffer.js';
import type { Task } from './task.js';

/** One for the claim, one for the acknowledgement, and one for a lost datagram. */
const ROUND_TRIPS_NEEDED = 3;

/**
 * The exchange over semi-reliable UDP. It has one rule: a hit that is not acknowledged by its deadline goes by TCP,
 * whatever held it up, and the query's other hits go with it. Only a claim of zero drops any.
 */
export class AcknowledgedExchange extends HitBuffer {
  /** Runs whenever a hit is here, and is due no later than the oldest. */
  private deadline: Timer | undefined;
  /** The repeated indication that the querier has yet to acknowledge. */
  private unheardOffer: Timer | undefined;

  get isAcknowledged(): boolean {
    return true;
  }

  override add(hit: BufferedHit): void {
    super.add(hit);
    if (!this.deadline) this.watch(hit);
  }

  /** The default delay gives way on a slow path, where the round could not end before the deadline. */
  protected get laterDelayMs(): number {
    const { settings } = this.host.surroundings;
    const spareMs = Math.max(0, settings.osqhDeadline - ROUND_TRIPS_NEEDED * this.path.timeoutMs);
    return Math.min(settings.osqhDelay, statedDelayMs(settings) + spareMs);
  }

  /**
   * The claim shows that the first indication arrived, so that one asks for no acknowledgement. Its repeats do, to tell
   * a querier that does not want the hits from one that UDP cannot reach.
   */
  protected offer(indication: Buffer, round: Task): void {
    const { clock, settings, reliable } = this.host.surroundings;
    const { path, querier } = this;
    const meter = this.host.stats.meterFor(querier, this.relaying);
    path.onStrayPacket = meter.onAnswer;
    const repeatLater = (attempt: number): void => {
      if (round.cancelled || attempt > MAX_INDICATIONS) return;
      const waitMs = Math.min(path.timeoutMs, settings.osqhDeadline / 2);
      round.hold(clock.after(waitMs, () => repeat(attempt)));
    };
    const repeat = (attempt: number): void => {
      this.countIndication(attempt);
      let hasEnded = false;
      const transmission = reliable.send(indication, querier, {
        ...meter,
        onEnd: (ending) => {
          hasEnded = true;
          if (round.cancelled) return;
          if (ending === 'notSent') this.fail('udpFailed');
          if (ending !== 'acknowledged') return;
          this.unheardOffer = undefined;
          repeatLater(attempt + 1);
        },
      });
      if (!hasEnded) this.unheardOffer = transmission;
    };
    this.unheardOffer = undefined;
    this.countIndication(1);
    const waiting = reliable.sendOnce(indication, querier, (bytes) => {
      if (bytes > 0) meter.onDatagram(bytes);
      else if (!round.cancelled) this.fail('udpFailed');
      repeatLater(2);
    });
    round.hold(waiting);
  }

  protected onClaim({ count }: Claim): void {
    this.unheardOffer?.cancel();
    this.path.onAnswered(this.host.surroundings.clock.now() - this.offeredAt, this.attempts > 1);
    if (count === 0) return this.abandon('declined');
    if (count >= this.announced) return;
    this.querier.passedOver = true;
    for (const hit of this.waiting.splice(0)) this.release(hit, { by: 'tcp', reason: 'claimTooSmall' });
  }

  // The layer deflates by itself, whatever the claim allows.
  protected deliver(stamped: Buffer, _terms: ClaimTerms, delivery: Delivery): void {
    const { settings, reliable } = this.host.surroundings;
    let udpBytes = 0;
    const listener: TransmissionListener = {
      ...this.host.stats.meterFor(this.querier, !delivery.hit.own),
      onSent: (bytes) => {
        udpBytes = bytes;
        this.host.stats.countHit(stamped.length, bytes);
        delivery.onSent();
      },
      onEnd: (ending) => {
        if (delivery.task.cancelled) return;
        if (ending === 'acknowledged') delivery.onEnd({ by: 'udp', udpBytes, acknowledged: true });
        else this.fail(ending === 'notSent' ? 'udpFailed' : 'hitUnacknowledged');
      },
    };
    delivery.task.hold(reliable.send(stamped, this.querier, listener, settings.osqhMaxDatagram));
  }

  protected override release(hit: BufferedHit, departure: Departure): void {
    super.release(hit, departure);
    if (this.bytes > 0) return;
    this.deadline?.cancel();
    this.deadline = undefined;
  }

  private get path(): Path {
    return this.host.surroundings.reliable.paths.use(this.querier);
  }

  private watch(hit: BufferedHit): void {
    const { clock, settings } = this.host.surroundings;
    this.deadline = clock.after(hit.since + deadlineMs(settings) - clock.now(), () => {
      const oldest = this.hits.reduce((older, other) => (other.since < older.since ? other : older));
      if (oldest.since > hit.since) this.watch(oldest);
      else this.onDeadline(oldest);
    });
  }

  private onDeadline(hit: BufferedHit): void {
    if (this.state !== 'offered' || !this.waiting.includes(hit)) return this.fail('hitUnacknowledged');
    // If it acknowledged an earlier repeat, the querier is in reach.
    if (!this.unheardOffer || this.attempts > 2) return this.fail('noClaim');
    // The indication goes on being repeated, and a late acknowledgement takes this back.
    this.path.markUnreachable(this.host.surroundings.clock.now());
    this.fail('offerUnacknowledged');
  }

  private fail(reason: FallbackReason): void {
    this.querier.passedOver = true;
    this.flush(reason);
  }
}
