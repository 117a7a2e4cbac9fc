import type { Clock } from '../../base/clock.js';
import type { TigerTree } from '../../tiger/tree.js';
import type { Range } from '../content.js';
import type { Board } from '../picker/board.js';
import type { Fetcher } from '../picker/lease.js';
import { unitsIn, type Cells } from './cells.js';

/** A source is sent away after four bad blocks, and eight good ones make up for a bad one. */
export const STRIKES = { most: 4, forgivenPerGoodBlock: 1 / 8 };
/** A block that keeps failing with several givers is held against them all, so that no loop is endless. */
const MAX_SHARED_FAILURES = 8;
/** How long a source has a disputed block to itself: in all, which doubles with each failure, and while it is idle. */
const RESERVED_MS = { first: 30_000, idle: 10_000 };

export interface Conduct {
  good: number;
  /** The blocks that it has got wrong. It is never asked for them again. */
  readonly bad: Set<number>;
  strikes: number;
}

/** A bad block in which several sources had a part. To show whose fault that was, it must come from one. */
interface Dispute {
  failures: number;
  readonly involved: Set<Fetcher>;
  /** The last to have begun a piece of it. */
  holder?: Fetcher | undefined;
  reservedUntil: number;
  /** No work on the block extends `reservedUntil` past this, or a slow source could keep it for ever. */
  latest: number;
}

/** Checks blocks against one tree, frees the bad ones to be fetched again, and knows who gave them. */
export class Inspector {
  readonly conduct = new Map<Fetcher, Conduct>();
  /** The pieces that it has freed, and that nobody has written to since. */
  private readonly intact = new Set<number>();
  private readonly passed = new Set<number>();
  private readonly rejected = new Set<number>();
  private readonly disputes = new Map<number, Dispute>();

  constructor(
    readonly tree: TigerTree,
    private readonly board: Board,
    private readonly cells: Cells,
    private readonly clock: Clock,
  ) {}

  /** How many blocks it has turned down that have not come right since. */
  get unmended(): number {
    return this.rejected.size;
  }

  /** Checks the blocks that a held piece completes. */
  check(piece: number): void {
    const { store } = this.board;
    if (!store.held[piece]) return;
    const range = this.rangeOfPiece(piece);
    // A large block is hashed as its pieces come, and not all at its end.
    this.cells.hashesIn(range);
    const isDue = (block: number): boolean =>
      !this.passed.has(block) && this.piecesOf(block).every((other) => store.held[other]);
    const [firstBad] = this.blocksIn(range).filter((block) => isDue(block) && !this.judge(block));
    if (firstBad !== undefined) this.free(firstBad);
  }

  hasFailed(fetcher: Fetcher, piece: number): boolean {
    return this.conduct.get(fetcher)?.bad.has(this.nextBlockOf(piece)) ?? false;
  }

  isReservedForOther(fetcher: Fetcher, piece: number): boolean {
    const dispute = this.disputes.get(this.nextBlockOf(piece));
    return dispute !== undefined && dispute.holder !== fetcher && this.clock.now() < dispute.reservedUntil;
  }

  onLeased(fetcher: Fetcher, piece: number): void {
    for (const dispute of this.disputesOver(piece)) {
      if (!dispute.involved.has(fetcher)) dispute.latest = this.endOfReservation(dispute.failures);
      dispute.involved.add(fetcher);
      dispute.holder = fetcher;
      dispute.reservedUntil = dispute.latest;
    }
  }

  onLeaseClosed(fetcher: Fetcher, piece: number, hasWritten: boolean): void {
    for (const dispute of this.disputesOver(piece)) {
      if (dispute.holder === fetcher)
        dispute.reservedUntil = Math.min(dispute.latest, this.clock.now() + RESERVED_MS.idle);
    }
    if (hasWritten) this.intact.delete(piece);
  }

  /** The tree is not believed any more, so what it turned down counts again, as far as it is still on the disk. */
  undo(): void {
    for (const piece of this.intact) {
      if (this.board.taken[piece]) continue;
      this.cells.markRejected(this.rangeOfPiece(piece), false);
      this.board.restore(piece);
    }
  }

  private judge(block: number): boolean {
    const range = this.rangeOfBlock(block);
    const isGood = this.cells.hashOfBlock(range).equals(this.tree.hashOfBlock(block));
    const giver = this.cells.soleGiverOf(range);
    this.rejected.delete(block);
    (isGood ? this.passed : this.rejected).add(block);
    if (giver || isGood) this.disputes.delete(block);

    if (giver && isGood) this.credit(giver);
    else if (giver) this.charge(giver, block);
    else if (!isGood) this.dispute(block);
    return isGood;
  }

  private credit(fetcher: Fetcher): void {
    const conduct = this.conductOf(fetcher);
    conduct.good++;
    conduct.strikes = Math.max(0, conduct.strikes - STRIKES.forgivenPerGoodBlock);
  }

  private charge(fetcher: Fetcher, block: number): void {
    const conduct = this.conductOf(fetcher);
    conduct.bad.add(block);
    conduct.strikes++;
  }

  /** A source that took the block over from another, and finished it, gets to fetch it again alone. */
  private dispute(block: number): void {
    const { failures: before = 0, involved = new Set<Fetcher>(), holder } = this.disputes.get(block) ?? {};
    const failures = before + 1;
    const reservedUntil = holder ? this.clock.now() + RESERVED_MS.idle : -Infinity;
    this.disputes.set(block, { failures, involved, holder, reservedUntil, latest: this.endOfReservation(failures) });
    if (failures >= MAX_SHARED_FAILURES) for (const fetcher of involved) this.charge(fetcher, block);
  }

  private endOfReservation(failures: number): number {
    return this.clock.now() + RESERVED_MS.first * 2 ** (failures - 1);
  }

  private disputesOver(piece: number): Dispute[] {
    return this.blocksIn(this.rangeOfPiece(piece)).flatMap((block) => this.disputes.get(block) ?? []);
  }

  /** Where a piece has two blocks, a good first one is kept. */
  private free(block: number): void {
    for (const piece of this.piecesOf(block)) {
      const { start, end } = this.rangeOfPiece(piece);
      const keptTo = Math.max(start, this.rangeOfBlock(block).start);
      this.cells.markRejected({ start: keptTo, end }, true);
      for (const lost of this.blocksIn({ start: keptTo, end })) this.passed.delete(lost);
      this.intact.add(piece);
      this.board.release(piece, keptTo - start);
    }
  }

  private conductOf(fetcher: Fetcher): Conduct {
    if (!this.conduct.has(fetcher)) this.conduct.set(fetcher, { good: 0, bad: new Set(), strikes: 0 });
    return this.conduct.get(fetcher)!;
  }

  private nextBlockOf(piece: number): number {
    return Math.floor(this.board.resumePoint(piece) / this.tree.blockBytes);
  }

  private rangeOfPiece(piece: number): Range {
    const { content } = this.board.store;
    return { start: content.startOf(piece), end: content.startOf(piece + 1) };
  }

  private rangeOfBlock(block: number): Range {
    const { blockBytes, size } = this.tree;
    return { start: block * blockBytes, end: Math.min(size, (block + 1) * blockBytes) };
  }

  private blocksIn(range: Range): number[] {
    return unitsIn(range, this.tree.blockBytes);
  }

  private piecesOf(block: number): number[] {
    return unitsIn(this.rangeOfBlock(block), this.board.store.content.pieceLength);
  }
}
