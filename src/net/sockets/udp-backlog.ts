import type { Clock } from '../../base/clock.js';
import { TokenBucket } from '../../base/token-bucket.js';

/** libuv reads no more in one turn of the event loop, so a turn with this many has left others waiting. */
export const DATAGRAMS_PER_TURN = 32;
/** Milliseconds with a backlog that may have overflowed: a rate a second, then a burst. */
const TOLERATED = [500, 500] as const;
/** One long pause of the process is no flood. */
const LONGEST_TURN_MS = 250;
/** About what the system keeps beside each datagram. */
const BOOKKEEPING_BYTES = 1024;

/** How much of the socket's receive buffer a datagram took up. */
export const roomTakenBy = (datagram: Buffer): number => datagram.length + BOOKKEEPING_BYTES;

/** Notices that datagrams come faster than they are read. The system then drops some, whoever sent them, unseen. */
export class UdpBacklog {
  private readonly tolerance: TokenBucket;
  private inThisTurn = 0;
  /** The end of the last turn, if that left a backlog. */
  private behindSince: number | undefined;
  /** What has been read since the socket was last empty. No more than this can have waited at one time. */
  private bytesInARow = 0;

  constructor(
    private readonly clock: Clock,
    private readonly bufferBytes: number,
    private readonly onOverrun: () => void,
  ) {
    this.tolerance = new TokenBucket(...TOLERATED, clock.now());
  }

  /** This turn has read all the datagrams that one may, so others may be waiting. */
  get isTurnFull(): boolean {
    return this.inThisTurn >= DATAGRAMS_PER_TURN;
  }

  /** The most of the receive buffer that can have been in use since the socket was last empty. */
  get shareOfBuffer(): number {
    return this.bytesInARow / this.bufferBytes;
  }

  onDatagram(datagram: Buffer): void {
    this.bytesInARow += roomTakenBy(datagram);
    if (this.inThisTurn++ === 0 && this.behindSince === undefined) setImmediate(this.endTurn);
  }

  private readonly endTurn = (): void => {
    const now = this.clock.now();
    const behindMs = Math.min(LONGEST_TURN_MS, now - (this.behindSince ?? now));
    // A busy node is often a little behind, and loses nothing by that.
    if (this.shareOfBuffer >= 1 && !this.tolerance.take(behindMs, now)) this.onOverrun();
    this.behindSince = this.isTurnFull ? now : undefined;
    this.inThisTurn = 0;
    if (this.behindSince === undefined) this.bytesInARow = 0;
    else setImmediate(this.endTurn);
  };
}
