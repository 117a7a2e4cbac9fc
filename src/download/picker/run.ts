import type { Range } from '../content.js';
import type { Board } from './board.js';
import type { Fetcher, Holder, Lease } from './lease.js';

/**
 * A long range on its way from one source. It leases each piece only on reaching it, which leaves peers free to work
 * towards it from the far end. At a piece that another source has taken it ends or, if it `skips`, passes over it.
 */
export class Run implements Holder {
  /** The next byte that `accept` expects. */
  position: number;
  /** How many bytes have gone by unused since it last had a piece. */
  passedOver = 0;
  readonly start: number;
  readonly end: number;
  private lease: Lease | undefined;
  private readonly revocation = new AbortController();
  private over = false;

  constructor(
    private readonly board: Board,
    readonly fetcher: Fetcher,
    range: Range,
    readonly skips: boolean,
    readonly startedAt: number,
    private readonly onClose: (run: Run) => void,
  ) {
    this.position = this.start = range.start;
    this.end = range.end;
    this.leaseNext();
  }

  get done(): boolean {
    return this.over;
  }

  /** Aborts if the source was too slow, and its piece went to another. */
  get revoked(): AbortSignal {
    return this.revocation.signal;
  }

  /** Bytes past the end are ignored. */
  accept(chunk: Uint8Array): void {
    const { content } = this.board.store;
    for (let at = 0; at < chunk.length && !this.over;) {
      const piece = content.pieceAt(this.position);
      // A piece that this run entered too late is of no use to it.
      const pieceEnd = Math.min(this.end, content.startOf(piece + 1));
      const part = chunk.subarray(at, at + pieceEnd - this.position);
      this.passedOver = this.lease ? 0 : this.passedOver + part.length;
      this.lease?.write(this.position - content.startOf(piece), part);
      at += part.length;
      this.position += part.length;
      if (this.position === pieceEnd) this.leaseNext();
    }
  }

  onRevoked(): void {
    this.close();
    this.revocation.abort();
  }

  close(): void {
    if (this.over) return;
    this.over = true;
    this.lease?.close();
    this.onClose(this);
  }

  private leaseNext(): void {
    if (this.over || this.position >= this.end) return this.close();
    this.lease = this.board.lease(this.position, this);
    if (!this.lease && !this.skips) this.close();
  }
}
