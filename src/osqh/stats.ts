import { wireBytes } from '../udp/wire-bytes.js';
import type { Endpoint } from '../wire/address.js';

/** Upper bounds, in milliseconds, of the time-to-claim histogram. */
export const CLAIM_TIME_BUCKETS = [10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 15_000, Infinity] as const;

/** Counts the datagrams of one exchange. */
export interface Meter {
  /** For an indication, a hit or an exhaustion. */
  readonly onDatagram: (bytes: number) => void;
  /** For a claim, or an acknowledgement in either direction. */
  readonly onAnswer: (bytes: number) => void;
}

export class ShortcutStats {
  /** First sendings only. */
  indications = 0;
  retransmissions = 0;
  /** Those that answered an open indication. */
  claims = 0;
  repeatedClaims = 0;
  /** For an unknown query, or from another address than the query's. */
  refusedClaims = 0;
  exhaustions = 0;
  /** Bytes sent in indications, hits and exhaustions, repeats included, without the UDP and IP headers. */
  udpBytes = 0;
  udpDatagrams = 0;
  /** What the shortcut costs: every datagram of its exchanges, both ways, with the IP and UDP headers. */
  udpWireBytes = 0;
  /** The hits sent by UDP, once stamped: before compression, and as sent. */
  hitBytesPlain = 0;
  hitBytesSent = 0;
  /** From the first indication to its claim. `buckets` follow `CLAIM_TIME_BUCKETS` and are not cumulative. */
  readonly timeToClaim = { sumMs: 0, maxMs: 0, buckets: CLAIM_TIME_BUCKETS.map(() => 0) };

  /** `isShortcut` is false for the node's own hits, which would go by UDP without OSQH too. */
  meterFor(querier: Endpoint, isShortcut: boolean): Meter {
    const onAnswer = (bytes: number): void => {
      if (isShortcut) this.udpWireBytes += wireBytes(bytes, querier);
    };
    const onDatagram = (bytes: number): void => {
      this.udpDatagrams++;
      this.udpBytes += bytes;
      onAnswer(bytes);
    };
    return { onDatagram, onAnswer };
  }

  countHit(plainBytes: number, sentBytes: number): void {
    this.hitBytesPlain += plainBytes;
    this.hitBytesSent += sentBytes;
  }

  countClaim(afterMs: number): void {
    this.claims++;
    this.timeToClaim.sumMs += afterMs;
    this.timeToClaim.maxMs = Math.max(this.timeToClaim.maxMs, afterMs);
    this.timeToClaim.buckets[CLAIM_TIME_BUCKETS.findIndex((bound) => afterMs <= bound)]!++;
  }
}
