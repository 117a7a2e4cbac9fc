import { EventEmitter } from 'node:events';
import type { Clock } from '../../base/clock.js';
import { Unfit } from '../source-errors.js';
import type { Store } from '../store/store.js';
import type { PieceFilter } from './gaps.js';
import { Lease, type Fetcher, type Holder } from './lease.js';
import { Prefixes } from './prefixes.js';

/** A piece stays with its source at least this long. It doubles with each move, so every piece is finished some time. */
const TENURE_MS = 2000;

/** Who is fetching which piece. */
export class Board extends EventEmitter<{ held: [piece: number]; freed: [] }> {
  /** Non-zero for a piece that is held or leased. */
  readonly taken: Uint8Array;
  /** The sources whose bytes are in the store. */
  readonly contributors = new Set<Fetcher>();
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
    const from = position - content.startOf(piece);
    const lease = new Lease(this.store, holder, piece, from, this.clock.now(), this.settle);
    this.taken[piece] = 1;
    this.leases.set(piece, lease);
    return lease;
  }

  /** Frees a piece that `fetcher` would finish far sooner than its holder, so that no slow source holds up the end. */
  takeFromLaggard(fetcher: Fetcher, offered: PieceFilter): number | undefined {
    for (const lease of this.leases.values()) {
      const { piece, holder, size, filled, from } = lease;
      const moves = this.moves.get(piece) ?? 0;
      const elapsed = this.clock.now() - lease.startedAt;
      if (holder.fetcher === fetcher || elapsed < TENURE_MS * 2 ** moves || !offered(piece)) continue;
      const holderNeeds = (elapsed * (size - filled)) / (filled - from);
      if (holderNeeds < 2 * size * (this.msPerByte.get(fetcher) ?? 0)) continue;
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
      const gained = this.prefixes.extend(piece, fetcher, held ? size : lease.unbroken % size);
      if (gained > 0 && !this.store.content.pieceHashes) this.contributors.add(fetcher);
    }
    if (held) {
      this.prefixes.onHeld(piece);
      this.moves.delete(piece);
      this.emit('held', piece);
    } else {
      this.taken[piece] = 0;
      if (filled > from) this.emit('freed');
    }
    if (guilty) throw new Unfit(`sent piece ${piece} with a wrong hash`);
  };
}
