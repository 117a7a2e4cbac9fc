import { createHash, type Hash } from 'node:crypto';
import type { Store } from '../store/store.js';

/** A source, as the picker sees it. */
export interface Fetcher {
  /** What it has given that was kept. */
  bytes: number;
}

export interface Holder {
  readonly fetcher: Fetcher;
  /** The piece has gone to a faster source. */
  onRevoked(lease: Lease): void;
}

/** One source's sole right to write a piece. Bytes go straight to the disk, so a large piece costs no memory. */
export class Lease {
  readonly size: number;
  /** Counts the bytes before `from` too. */
  filled: number;
  /** The end of the bytes that have come in order. */
  unbroken: number;
  wrongHash = false;
  private readonly position: number;
  private readonly hash: Hash | undefined;
  private hashed = 0;
  private open = true;

  constructor(
    private readonly store: Store,
    readonly holder: Holder,
    readonly piece: number,
    readonly from: number,
    readonly startedAt: number,
    private readonly onClose: (lease: Lease) => void,
  ) {
    this.size = store.content.sizeOf(piece);
    this.position = store.content.startOf(piece);
    this.filled = this.unbroken = from;
    this.hash = store.content.pieceHashes && createHash('sha1');
  }

  get closed(): boolean {
    return !this.open;
  }

  /** Each byte must come once. The last one closes the lease, and throws `Unfit` if this source spoiled the piece. */
  write(offset: number, data: Uint8Array): void {
    if (!this.open) return;
    this.store.write(this.position + offset, data);
    this.filled += data.length;
    if (offset === this.unbroken) this.unbroken += data.length;
    if (offset === this.hashed) {
      this.hash?.update(data);
      this.hashed += data.length;
    }
    if (this.filled < this.size) return;
    try {
      this.wrongHash = !this.matchesHash();
      if (!this.wrongHash) this.store.keep(this.piece);
    } finally {
      this.close();
    }
  }

  close(): void {
    if (!this.open) return;
    this.open = false;
    this.onClose(this);
  }

  private matchesHash(): boolean {
    if (!this.hash) return true;
    // Bytes that came out of order, or before this lease, are read back.
    const found = this.store.feed(this.hash, this.position + this.hashed, this.position + this.size).digest();
    return found.equals(this.store.content.hashOf(this.piece)!);
  }
}
