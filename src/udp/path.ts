import type { Clock } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import type { Random } from '../base/random.js';
import { type Endpoint, formatEndpoint } from '../wire/address.js';

export const MAX_PATHS = 10_000;
const PATH_LIFETIME_MS = 600_000;
/** How long a host that did not answer is left alone. */
const UNREACHABLE_MS = 300_000;

/** The wait for an acknowledgement. `margin` is the least by which it exceeds the round trip. */
const TIMEOUT_MS = { unmeasured: 500, margin: 50, most: 2000 };

const SEQUENCES = 0x1_00_00;
/** gtk-gnutella remembers a sequence number for 70 s. It would acknowledge a new message under it, and discard that. */
const SEQUENCE_REST_MS = 80_000;

/** What acknowledgements have taught us about the way to one address and port. */
export class Path {
  /** It has acknowledged a message, whose number a forger of its address would have to guess. */
  isProven = false;
  /** Hears the length of each packet that belongs to no message under way: late answers, repeats and their answers. */
  onStrayPacket: ((bytes: number) => void) | undefined;
  private roundTripMs: number | undefined;
  private deviationMs = 0;
  private backedOffMs = 0;
  private unreachableUntil = 0;
  private sequencesUsed = 0;
  private otherHalfRestsUntil = 0;

  constructor(private readonly firstSequence: number) {}

  /** How long to wait for an answer, worked out as TCP does (RFC 6298) but without its floor of a second. */
  get timeoutMs(): number {
    const { roundTripMs, deviationMs } = this;
    const { unmeasured, margin, most } = TIMEOUT_MS;
    const measured = roundTripMs === undefined ? unmeasured : roundTripMs + Math.max(margin, 4 * deviationMs);
    return Math.min(most, Math.max(measured, this.backedOffMs));
  }

  /** An answer that follows a repeat may be to either copy, so it gives no measure. A longer wait next time will. */
  onAnswered(afterMs: number, wasRepeated: boolean): void {
    this.unreachableUntil = 0;
    this.backedOffMs = wasRepeated ? Math.min(2 * this.timeoutMs, afterMs + TIMEOUT_MS.margin) : 0;
    if (wasRepeated) return;
    const previous = this.roundTripMs;
    this.deviationMs = previous === undefined ? afterMs / 4 : (3 * this.deviationMs + Math.abs(afterMs - previous)) / 4;
    this.roundTripMs = previous === undefined ? afterMs : (7 * previous + afterMs) / 8;
  }

  markUnreachable(now: number): void {
    this.unreachableUntil = now + UNREACHABLE_MS;
  }

  isUnreachable(now: number): boolean {
    return now < this.unreachableUntil;
  }

  /** Undefined while the next one may still be remembered. The two halves of the numbers rest in turn. */
  nextSequence(now: number): number | undefined {
    if (this.sequencesUsed > 0 && this.sequencesUsed % (SEQUENCES / 2) === 0) {
      if (now < this.otherHalfRestsUntil) return undefined;
      this.otherHalfRestsUntil = now + SEQUENCE_REST_MS;
    }
    return (this.firstSequence + this.sequencesUsed++) % SEQUENCES;
  }
}

/** The paths that were used lately. */
export class Paths {
  private readonly paths: ExpiringMap<Path>;

  constructor(
    clock: Clock,
    private readonly random: Random,
  ) {
    this.paths = expiringMap(clock, MAX_PATHS, PATH_LIFETIME_MS);
  }

  known(to: Endpoint): Path | undefined {
    return this.paths.get(formatEndpoint(to));
  }

  use(to: Endpoint): Path {
    // A random start keeps a stranger from guessing what to acknowledge, and a restarted node from repeating itself.
    const path = this.known(to) ?? new Path(this.random.bytes(2).readUInt16BE());
    this.paths.set(formatEndpoint(to), path);
    return path;
  }
}
