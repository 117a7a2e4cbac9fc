import type Wire from 'bittorrent-protocol';
import type { Fetcher, Holder, Lease } from '../picker/lease.js';
import { BLOCK_BYTES, type Picker } from '../picker/picker.js';

/** Requests in flight. The window follows what the peer sent in the last second, so a slow one ties up few pieces. */
const WINDOW = { least: 4, most: 128 };

/** Keeps one peer supplied with requests. */
export class BlockFetcher implements Holder {
  /** For each piece, the offset of the next block to ask for, and the offsets to ask for again after a choke. */
  private readonly leases = new Map<Lease, { next: number; again: number[] }>();
  private window = WINDOW.least;
  private blocksThisSecond = 0;
  private starved = false;

  constructor(
    readonly fetcher: Fetcher,
    private readonly picker: Picker,
    private readonly wire: Wire,
    private readonly has: Uint8Array,
    private readonly guarded: (action: () => void) => void,
    private readonly onBlock: () => void,
  ) {}

  /** Call when the peer may have something new to give. */
  look(): void {
    this.starved = false;
    this.fill();
  }

  everySecond(): void {
    this.window = Math.min(WINDOW.most, Math.max(WINDOW.least, this.blocksThisSecond));
    this.blocksThisSecond = 0;
    this.look();
  }

  /** A piece that is partly here waits for the next unchoke, unless another source runs out of work first. */
  onChoke(): void {
    for (const lease of this.leases.keys()) if (lease.filled === lease.from) this.drop(lease);
  }

  onRevoked(lease: Lease): void {
    this.leases.delete(lease);
    for (const { piece, offset, length } of [...this.wire.requests]) {
      if (piece === lease.piece) this.wire.cancel(piece, offset, length);
    }
  }

  close(): void {
    for (const lease of this.leases.keys()) this.drop(lease);
  }

  private drop(lease: Lease): void {
    this.leases.delete(lease);
    lease.close();
  }

  private fill(): void {
    while (!this.wire.peerChoking && this.wire.amInterested && this.wire.requests.length < this.window) {
      if (this.requestNext()) continue;
      const lease = this.starved ? undefined : this.picker.pieceForPeer(this, (piece) => this.has[piece] === 1);
      this.starved = !lease;
      if (!lease) return;
      this.leases.set(lease, { next: lease.from, again: [] });
    }
  }

  private requestNext(): boolean {
    for (const [lease, blocks] of this.leases) {
      if (blocks.again.length === 0 && blocks.next >= lease.size) continue;
      const offset = blocks.again.pop() ?? (blocks.next += BLOCK_BYTES) - BLOCK_BYTES;
      this.wire.request(lease.piece, offset, Math.min(BLOCK_BYTES, lease.size - offset), (_error, block) => {
        if (block) this.guarded(() => this.receive(lease, offset, block));
        else blocks.again.push(offset);
      });
      return true;
    }
    return false;
  }

  private receive(lease: Lease, offset: number, block: Uint8Array): void {
    this.onBlock();
    this.window = Math.min(WINDOW.most, Math.max(this.window, ++this.blocksThisSecond));
    lease.write(offset, block);
    if (lease.closed) this.leases.delete(lease);
    this.fill();
  }
}
