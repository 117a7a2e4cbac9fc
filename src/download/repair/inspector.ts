import type { Clock } from '../../base/clock.js';
import type { TigerTree } from '../../tiger/tree.js';
import type { Range } from '../content.js';
import type { Board } from '../picker/board.js';
import type { Fetcher } from '../picker/lease.js';
import { unitsIn, type Cells } from './cells.js';

/** A source is sent away after four bad blocks, and eight good ones make up for a bad one. */
export const STRIKES = { most: 4, forgivenPerGoodBlock: 1 / 8 };
/** A block that keeps failing with several givers is held against them all, so that no loop is endless. */
const MAX_SHARED_FAILURES = 4;
/** How long a disputed block is kept for a source that has stopped working on it. */
const RESERVED_MS = 10_000;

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
  reservedFor?: Fetcher | undefined;
  reservedUntil: number;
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
    return dispute !== undefined && dispute.reservedFor !== fetcher && this.clock.now() < dispute.reservedUntil;
  }

  onLeased(fetcher: Fetcher, piece: number): void {
    this.reserve(fetcher, piece, Infinity);
  }

  onLeaseClosed(fetcher: Fetcher, piece: number, hasWritten: boolean): void {
    this.reserve(fetcher, piece, this.clock.now() + RESERVED_MS);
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

  private dispute(block: number): void {
    const { failures = 0, involved = new Set<Fetcher>() } = this.disputes.get(block) ?? {};
    this.disputes.set(block, { failures: failures + 1, involved, reservedUntil: -Infinity });
    if (failures + 1 >= MAX_SHARED_FAILURES) for (const fetcher of involved) this.charge(fetcher, block);
  }

  private reserve(fetcher: Fetcher, piece: number, until: number): void {
    for (const block of this.blocksIn(this.rangeOfPiece(piece))) {
      const dispute = this.disputes.get(block);
      dispute?.involved.add(fetcher);
      if (dispute) Object.assign(dispute, { reservedFor: fetcher, reservedUntil: until });
    }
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
