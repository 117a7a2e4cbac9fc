import type { Fetcher } from './lease.js';

/** The bytes at the start of a piece, by who gave them. */
type Shares = Map<Fetcher, number>;

/**
 * How much of each unfinished piece is on the disk, so that a refusal or a broken connection loses none of it. It keeps
 * each source's count of bytes too, since a part that turns out to be wrong is taken off it again.
 */
export class Prefixes {
  private readonly shares = new Map<number, Shares>();
  /** Who gave the pieces that have been whole, where a Tiger tree or the file's hash may yet turn them down. */
  private readonly whole = new Map<number, Shares>();
  /** Pieces whose hash was wrong when several sources had a part in them. Each must now come from one. */
  private readonly disputed = new Set<number>();
  private readonly liars = new WeakSet<Fetcher>();

  /** The sources that have written to those pieces. */
  get givers(): Set<Fetcher> {
    return new Set([...this.whole.values()].flatMap((shares) => [...shares.keys()]));
  }

  /** What `fetcher` may build on. */
  lengthOf(piece: number, fetcher?: Fetcher): number {
    const shares = this.shares.get(piece);
    if (!shares || (fetcher && this.disputed.has(piece) && !shares.has(fetcher))) return 0;
    return [...shares.values()].reduce((sum, bytes) => sum + bytes, 0);
  }

  /** `fetcher` has written the piece up to `length`. */
  extend(piece: number, fetcher: Fetcher, length: number): void {
    const known = this.lengthOf(piece, fetcher);
    if (known === 0 || this.liars.has(fetcher)) this.discard(piece);
    if (this.liars.has(fetcher)) return;
    // One that only wrote over others' bytes has a part in the piece too.
    const gained = Math.max(0, length - known);
    const shares = this.shares.get(piece) ?? new Map<Fetcher, number>();
    this.shares.set(piece, shares.set(fetcher, (shares.get(fetcher) ?? 0) + gained));
    fetcher.bytes += gained;
  }

  onHeld(piece: number, mayBeReopened: boolean): void {
    if (mayBeReopened) this.whole.set(piece, this.shares.get(piece)!);
    this.shares.delete(piece);
    this.disputed.delete(piece);
  }

  /** A held piece is unfinished again. Its first `length` bytes stay, if they came in this run. */
  reopen(piece: number, length: number): void {
    const kept: Shares = new Map();
    let left = length;
    for (const [fetcher, bytes] of this.whole.get(piece) ?? []) {
      const share = Math.min(bytes, left);
      // One that added nothing may have written over the bytes that stay.
      if (share > 0 || bytes === 0) kept.set(fetcher, share);
      fetcher.bytes -= bytes - share;
      left -= share;
    }
    if (left < length) this.shares.set(piece, kept);
  }

  /** Undoes `reopen`. */
  restore(piece: number): void {
    this.discard(piece);
    for (const [fetcher, bytes] of this.whole.get(piece) ?? []) fetcher.bytes += bytes;
  }

  /** `fetcher` wrote the piece from `from` to its end, and the hash is wrong. Returns whether it alone is to blame. */
  onWrongHash(piece: number, fetcher: Fetcher, from: number): boolean {
    const alone = from === 0 || [...(this.shares.get(piece)?.keys() ?? [])].every((other) => other === fetcher);
    this.discard(piece);
    if (alone) this.liars.add(fetcher);
    else this.disputed.add(piece);
    return alone;
  }

  private discard(piece: number): void {
    for (const [fetcher, bytes] of this.shares.get(piece) ?? []) fetcher.bytes -= bytes;
    this.shares.delete(piece);
  }
}
