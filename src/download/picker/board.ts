import { EventEmitter } from 'node:events';
import type { Clock } from '../../base/clock.js';
import type { Range } from '../content.js';
import { Unfit } from '../source-errors.js';
import type { Store } from '../store/store.js';
import type { PieceFilter } from './gaps.js';
import { Lease, type Fetcher, type Holder } from './lease.js';
import { Prefixes } from './prefixes.js';

/** A piece stays with its source at least this long. It doubles with each move, so every piece is finished some time. */
const TENURE_MS = 2000;

/** Checks pieces that have no hash of their own. It may `release` them, and keep a source from fetching them again. */
export interface Referee {
  /** The source has got the piece wrong before. */
  hasFailed(fetcher: Fetcher, piece: number): boolean;
  /** It may fetch the piece now. */
  allows(fetcher: Fetcher, piece: number): boolean;
  /** Throws `Useless` if the source should leave. So may `onLeasing`. */
  admit(fetcher: Fetcher): void;
  onLeasing(fetcher: Fetcher, piece: number): void;
  onLeaseClosed(fetcher: Fetcher, piece: number, written: Range): void;
}

/** Who is fetching which piece. */
export class Board extends EventEmitter<{ held: [piece: number]; freed: [] }> {
  /** Non-zero for a piece that is held or leased. */
  readonly taken: Uint8Array;
  referee: Referee | undefined;
  private readonly leases = new Map<number, Lease>();
  private readonly prefixes = new Prefixes();
  private readonly moves = new Map<number, number>();
  private readonly msPerByte = new WeakMap<Fetcher, number>();

  constructor(
    readonly store: Store,
    private readonly clock: Clock,
  ) {
    super();
    this.setMaxListeners(0);
    this.taken = store.held.slice();
  }

  /** The sources whose bytes may be in a complete store, unless its pieces have hashes. */
  get contributors(): Set<Fetcher> {
    return this.prefixes.givers;
  }

  /** Counts the pieces under way. */
  get bytesPresent(): number {
    return [...this.leases.values()].reduce((sum, lease) => sum + lease.filled, this.store.heldBytes);
  }

  /** The first byte that a piece still needs, from `fetcher` if that is given. */
  resumePoint(piece: number, fetcher?: Fetcher): number {
    return this.store.content.startOf(piece) + this.prefixes.lengthOf(piece, fetcher);
  }

  /** Undefined if the piece at `position` is taken, or needs bytes before it. */
  lease(position: number, holder: Holder): Lease | undefined {
    const { content } = this.store;
    const piece = content.pieceAt(position);
    if (this.taken[piece] !== 0 || position > this.resumePoint(piece, holder.fetcher)) return undefined;
    if (this.referee?.allows(holder.fetcher, piece) === false) return undefined;
    this.referee?.onLeasing(holder.fetcher, piece);
    const from = position - content.startOf(piece);
    const lease = new Lease(this.store, holder, piece, from, this.clock.now(), this.settle);
    this.taken[piece] = 1;
    this.leases.set(piece, lease);
    return lease;
  }

  /** Frees a held piece to be fetched again, all but its first `keptBytes`. */
  release(piece: number, keptBytes: number): void {
    this.store.release(piece);
    this.prefixes.reopen(piece, keptBytes);
    this.taken[piece] = 0;
    this.emit('freed');
  }

  /** Undoes `release`, for a piece that nobody has written to since. */
  restore(piece: number): void {
    this.store.keep(piece);
    this.prefixes.restore(piece);
    this.taken[piece] = 1;
    this.emit('held', piece);
  }

  /** How long a source would take, at the speed of its last piece. */
  msFor(fetcher: Fetcher, bytes: number): number {
    return bytes * (this.msPerByte.get(fetcher) ?? 0);
  }

  /** Frees a piece that `fetcher` would finish far sooner than its holder, so that no slow source holds up the end. */
  takeFromLaggard(fetcher: Fetcher, offered: PieceFilter): number | undefined {
    for (const lease of this.leases.values()) {
      const { piece, holder, size, filled, from } = lease;
      const moves = this.moves.get(piece) ?? 0;
      const elapsed = this.clock.now() - lease.startedAt;
      if (holder.fetcher === fetcher || elapsed < TENURE_MS * 2 ** moves || !offered(piece)) continue;
      const holderNeeds = (elapsed * (size - filled)) / (filled - from);
      if (holderNeeds < 2 * this.msFor(fetcher, size)) continue;
      this.moves.set(piece, moves + 1);
      lease.close();
      holder.onRevoked(lease);
      return piece;
    }
    return undefined;
  }

  /** Throws `Unfit` if the lease has shown that its holder sends wrong data. */
  private readonly settle = (lease: Lease): void => {
    const { piece, filled, from, size, wrongHash } = lease;
    const { fetcher } = lease.holder;
    const held = this.store.held[piece] === 1;
    this.leases.delete(piece);
    this.msPerByte.set(fetcher, (this.clock.now() - lease.startedAt) / Math.max(1, filled - from));
    const guilty = wrongHash && this.prefixes.onWrongHash(piece, fetcher, from);
    if (!wrongHash && filled > from) {
      // A piece that is whole and not held has met a fault of the disk. It is fetched again.
      this.prefixes.extend(piece, fetcher, held ? size : lease.unbroken % size);
    }
    if (held) {
      this.prefixes.onHeld(piece, !this.store.content.pieceHashes);
      this.moves.delete(piece);
    } else {
      this.taken[piece] = 0;
    }
    const start = this.store.content.startOf(piece);
    this.referee?.onLeaseClosed(fetcher, piece, { start: start + from, end: start + filled });
    if (this.store.held[piece]) this.emit('held', piece);
    else if (filled > from) this.emit('freed');
    if (guilty) throw new Unfit(`sent piece ${piece} with a wrong hash`);
  };
}
