import { keepable } from '../../wire/message.js';

/** Out-of-order data: for one direction of a connection, and for all of them. */
export const MAX_HELD_BYTES = 4 << 20;
export const MAX_HELD_BYTES_IN_ALL = 32 << 20;
/** What a held segment costs beyond its bytes. */
const SEGMENT_OVERHEAD = 256;
/** Further ahead than any real receiver's window reaches. */
const MAX_WINDOW = 16 << 20;

/** Sequence numbers wrap, so only their difference has a meaning. */
export const distance = (from: number, to: number): number => (to - from) | 0;

/** One direction of a TCP connection, put back in order. Where segments overlap, the bytes passed on first stand. */
export class TcpStream {
  /** With `SEGMENT_OVERHEAD` for each segment. */
  heldBytes = 0;
  private next: number | undefined;
  private finAt: number | undefined;
  /** The end of the latest segment, and the other end's latest acknowledgement. Unlike a maximum, a stray one does not last. */
  private sentUpTo: number | undefined;
  private ackedUpTo: number | undefined;
  /** Segments that wait for a hole before them to be filled, in order. */
  private held: { seq: number; bytes: Buffer }[] = [];

  constructor(private readonly onData: (bytes: Buffer) => void) {}

  get sawFin(): boolean {
    return this.finAt !== undefined;
  }

  /** All up to the FIN has been passed on. */
  get isFinished(): boolean {
    return this.finAt !== undefined && (this.next === undefined || distance(this.next, this.finAt) <= 0);
  }

  /** Some bytes were sent that the capture has not shown yet. */
  get hasHole(): boolean {
    return this.held.length > 0 || (this.sawFin && !this.isFinished && this.sentUpTo === this.finAt);
  }

  /** The sequence or acknowledgement numbers prove that the capture lacks the last bytes. One more may be just the FIN. */
  get lacksTail(): boolean {
    const { next } = this;
    if (next === undefined || this.isFinished) return false;
    return [this.sentUpTo, this.ackedUpTo].some((end) => end !== undefined && distance(next, end) > 1);
  }

  /** A receiver obeys a reset only at exactly the number that it expects next (RFC 5961). */
  isExpected(seq: number): boolean {
    const { next, sentUpTo, ackedUpTo, finAt } = this;
    if (next === undefined) return true;
    const isAt = (expected: number | undefined): boolean => expected !== undefined && distance(expected, seq) === 0;
    // Past a hole, the receiver may have had what the capture has not.
    const isPastHole = distance(next, seq) > 0 && (isAt(ackedUpTo) || isAt(sentUpTo));
    return isAt(next) || isPastHole || (finAt !== undefined && isAt(finAt + 1));
  }

  /** A receiver ignores a FIN that lies before what it has had, or beyond its window. */
  couldEndAt(seq: number): boolean {
    const { next, ackedUpTo = next } = this;
    const isWithin = (start: number): boolean => distance(start, seq) >= 0 && distance(start, seq) <= MAX_WINDOW;
    return next === undefined || (distance(next, seq) >= 0 && (isWithin(next) || isWithin(ackedUpTo! - 1)));
  }

  /** Whether the stream has yet to reach `seq`. */
  isBefore(seq: number): boolean {
    return this.next === undefined || distance(this.next, seq) > 0;
  }

  onSent(end: number): void {
    this.sentUpTo = end | 0;
  }

  onAcked(end: number): void {
    this.ackedUpTo = end;
    // The receiver lacks whatever the capture lacks, so nothing was lost to the capture.
    if (this.next !== undefined && distance(this.next, end) === 0) this.sentUpTo = end;
  }

  /** Without this, the stream starts at the first segment that it is given. */
  startAt(seq: number): void {
    this.next ??= seq | 0;
  }

  /** A FIN is in doubt until the stream has reached it: a later one replaces it, and data that runs past it undoes it. */
  finishAt(seq: number): void {
    if (!this.isFinished) this.finAt = seq | 0;
  }

  add(seq: number, bytes: Buffer): void {
    this.startAt(seq);
    if (distance(this.next!, seq) > 0) return this.hold(seq, bytes);
    this.pass(seq, bytes);
    for (let first = this.held[0]; first && distance(this.next!, first.seq) <= 0; first = this.held[0]) {
      this.held.shift();
      this.heldBytes -= first.bytes.length + SEGMENT_OVERHEAD;
      this.pass(first.seq, first.bytes);
    }
  }

  dropHeld(): void {
    this.held = [];
    this.heldBytes = 0;
  }

  private pass(seq: number, bytes: Buffer): void {
    const seen = distance(seq, this.next!);
    if (seen < 0 || seen >= bytes.length) return;
    this.next = (seq + bytes.length) | 0;
    if (this.finAt !== undefined && distance(this.finAt, this.next) > 0) this.finAt = undefined;
    this.onData(seen === 0 ? bytes : bytes.subarray(seen));
  }

  private hold(seq: number, bytes: Buffer): void {
    const { held } = this;
    let low = 0;
    for (let high = held.length; low < high;) {
      const middle = (low + high) >> 1;
      if (distance(held[middle]!.seq, seq) >= 0) low = middle + 1;
      else high = middle;
    }
    const before = held[low - 1];
    if (before && distance(before.seq, seq) + bytes.length <= before.bytes.length) return;
    held.splice(low, 0, { seq, bytes: keepable(bytes) });
    this.heldBytes += bytes.length + SEGMENT_OVERHEAD;
  }
}
