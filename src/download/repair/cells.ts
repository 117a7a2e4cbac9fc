import { RootHasher } from '../../tiger/merkle.js';
import { TigerTree } from '../../tiger/tree.js';
import type { Range } from '../content.js';
import type { Fetcher } from '../picker/lease.js';
import type { Store } from '../store/store.js';

/** The numbers of the pieces, blocks or cells of `unitBytes` each that hold any byte of a range. */
export function unitsIn({ start, end }: Range, unitBytes: number): number[] {
  const first = Math.floor(start / unitBytes);
  return Array.from({ length: Math.ceil(end / unitBytes) - first }, (_, offset) => first + offset);
}

interface Cell {
  /** Undefined if several sources had a part in it, or if it is from an earlier run. */
  giver: Fetcher | undefined;
  hash?: Buffer | undefined;
  /** Its bytes were turned down, so whoever writes next begins it anew. */
  rejected?: boolean;
}

/**
 * Who gave each half of each piece, and its Tiger root. A block of any tree is one or more whole cells, so each byte is
 * hashed once, as it comes, whichever tree is asked about it.
 */
export class Cells {
  private readonly cells = new Map<number, Cell>();
  private readonly cellBytes: number;

  constructor(private readonly store: Store) {
    this.cellBytes = store.content.pieceLength / 2;
  }

  onWritten(fetcher: Fetcher, written: Range): void {
    for (const index of this.indexesIn(written)) {
      const { start, end } = this.rangeOf(index);
      const old = this.cells.get(index);
      const isAlone = !old || old.rejected || old.giver === fetcher || (written.start <= start && written.end >= end);
      this.cells.set(index, { giver: isAlone ? fetcher : undefined });
    }
  }

  markRejected(range: Range, rejected: boolean): void {
    for (const index of this.indexesIn(range)) this.at(index).rejected = rejected;
  }

  soleGiverOf(range: Range): Fetcher | undefined {
    const givers = new Set(this.indexesIn(range).map((index) => this.cells.get(index)?.giver));
    return givers.size === 1 ? [...givers][0] : undefined;
  }

  /** Reads from the disk whatever has not been hashed yet. */
  hashesIn(range: Range): Buffer[] {
    return this.indexesIn(range).map((index) => {
      const { start, end } = this.rangeOf(index);
      return (this.at(index).hash ??= new RootHasher().update(this.store.read(start, end - start)).digest());
    });
  }

  hashOfBlock(block: Range): Buffer {
    return new TigerTree(block.end - block.start, Buffer.concat(this.hashesIn(block))).rows[0]!;
  }

  forgetHashes(): void {
    for (const cell of this.cells.values()) cell.hash = undefined;
  }

  private at(index: number): Cell {
    if (!this.cells.has(index)) this.cells.set(index, { giver: undefined });
    return this.cells.get(index)!;
  }

  private rangeOf(index: number): Range {
    return { start: index * this.cellBytes, end: Math.min(this.store.content.length, (index + 1) * this.cellBytes) };
  }

  private indexesIn(range: Range): number[] {
    return unitsIn(range, this.cellBytes);
  }
}
