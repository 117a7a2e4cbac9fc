import { keepable } from '../../wire/message.js';

/** Out-of-order data: for one direction of a connection, and for all of them. */
export const MAX_HELD_BYTES = 4 << 20;
export const MAX_HELD_BYTES_IN_ALL = 32 << 20;
/** What a held segment costs beyond its bytes. */
const SEGMENT_OVERHEAD = 256;

/** Sequence numbers wrap, so only their difference has a meaning. */
const distance = (from: number, to: number): number => (to - from) | 0;

/** One direction of a TCP connection, put back in order. Where segments overlap, the bytes passed on first stand. */
export class TcpStream {
  /** With `SEGMENT_OVERHEAD` for each segment. */
  heldBytes = 0;
  private next: number | undefined;
  private finAt: number | undefined;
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
    return this.held.length > 0 || (this.sawFin && !this.isFinished);
  }

  /** Without this, the stream starts at the first segment that it is given. */
  startAt(seq: number): void {
    this.next ??= seq | 0;
  }

  finishAt(seq: number): void {
    this.finAt ??= seq | 0;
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
