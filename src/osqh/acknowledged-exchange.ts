import type { Path } from '../udp/path.js';
import type { Ending, TransmissionListener } from '../udp/transmission.js';
import type { Claim } from '../wire/vendor.js';
import type { BufferedHit, ClaimTerms } from './buffer-host.js';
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
  /** The querier has acknowledged an indication of this round. */
  private wasHeard = false;

  get isAcknowledged(): boolean {
    return true;
  }

  override add(hit: BufferedHit): void {
    const { clock, settings } = this.host.surroundings;
    hit.deadline = clock.after(deadlineMs(settings, hit.message), () => this.onDeadline(hit));
    super.add(hit);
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
    this.wasHeard = false;
    const indicate = (attempt: number): void => {
      const onEnd = (ending: Ending): void => {
        if (round.cancelled) return;
        if (ending === 'notSent') return this.fail('udpFailed');
        this.wasHeard ||= ending === 'acknowledged';
        const waitMs = Math.min(path.timeoutMs, settings.osqhDeadline / MAX_INDICATIONS);
        if (attempt < MAX_INDICATIONS) round.hold(clock.after(waitMs, () => indicate(attempt + 1)));
      };
      this.countIndication(attempt);
      if (attempt === 1) round.hold(reliable.sendOnce(indication, querier, { ...meter, onEnd }));
      else reliable.send(indication, querier, { ...meter, onEnd });
    };
    indicate(1);
  }

  protected onClaim({ count }: Claim): void {
    if (this.attempts === 1) this.path.onAnswered(this.host.surroundings.clock.now() - this.offeredAt, false);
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

  private get path(): Path {
    return this.host.surroundings.reliable.paths.use(this.querier);
  }

  private onDeadline(hit: BufferedHit): void {
    if (this.state !== 'offered' || !this.waiting.includes(hit)) return this.fail('hitUnacknowledged');
    if (this.wasHeard) return this.fail('noClaim');
    // A repeat outlives its round, and its late acknowledgement takes this back.
    if (this.attempts > 1) this.path.markUnreachable(this.host.surroundings.clock.now());
    this.fail('offerUnacknowledged');
  }

  private fail(reason: FallbackReason): void {
    this.querier.passedOver = true;
    this.flush(reason);
  }
}
