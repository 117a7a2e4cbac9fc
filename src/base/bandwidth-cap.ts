import type { Clock } from './clock.js';
import { TokenBucket } from './token-bucket.js';

/** What an idle node may send at once, in seconds of the cap. */
export const BURST_SECONDS = 0.5;
/** Only the links may use this last part of the burst. They write in rounds, so others would always get there first. */
const LINK_RESERVE_SECONDS = 1 / 16;

/** What each kind of sender is sure of while the cap is full. The links get the rest, which is at least half. */
const SHARES = {
  /** Datagrams that can wait their turn: hits, with their offers, claims and acknowledgements. */
  hits: 1 / 4,
  /** What goes at once or not at all: pings, pongs, the DHT and connect-backs. */
  chatter: 1 / 8,
  handshakes: 1 / 8,
} as const;

type Use = keyof typeof SHARES;

interface Buckets {
  rate: number;
  all: TokenBucket;
  shares: Record<Use, TokenBucket>;
}

/**
 * `--bandwidth`: one budget for all that the node sends but uploads. The links come first. Any other sender takes what
 * they leave, or else keeps to its share, so that neither a flood of one kind nor full links can starve the rest.
 */
export class BandwidthCap {
  /** While the node rests, only the last bytes of its links may leave. */
  isShut = false;
  private buckets: Buckets | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly settings: { readonly bandwidth: number },
  ) {}

  /** Bytes a second, or 0 for no cap. */
  get rate(): number {
    return this.settings.bandwidth;
  }

  get linksMayWrite(): boolean {
    return this.available() > 0;
  }

  /** Whether `bytes` could leave now without holding up a link. */
  hasToSpare(bytes: number): boolean {
    return !this.isShut && this.available() - this.rate * LINK_RESERVE_SECONDS >= bytes;
  }

  /** Counts bytes that have left. The budget may go into debt, and the links then wait until that is paid. */
  charge(bytes: number): void {
    this.current()?.all.borrow(bytes, this.clock.now());
  }

  /** Charges `bytes`, and returns how long they must wait. Undefined, with no charge, if that is over `maxWaitMs`. */
  book(use: Use, bytes: number, maxWaitMs = 0): number | undefined {
    if (this.isShut) return undefined;
    const share = this.current()?.shares[use];
    let waitMs = 0;
    // Under a small cap these bytes may be more than a whole burst, so neither test waits for all of them.
    if (share && !this.hasToSpare(Math.min(bytes, (this.rate * BURST_SECONDS) / 2))) {
      waitMs = share.borrow(0, this.clock.now());
      if (waitMs > maxWaitMs) return undefined;
      share.borrow(bytes, this.clock.now());
    }
    this.charge(bytes);
    return waitMs;
  }

  private available(): number {
    return this.current()?.all.available(this.clock.now()) ?? Infinity;
  }

  /** The console may change the cap at any time. */
  private current(): Buckets | undefined {
    const { rate } = this;
    if (rate === 0) return undefined;
    if (this.buckets?.rate === rate) return this.buckets;
    const bucket = (share: number): TokenBucket =>
      new TokenBucket(share * rate, share * rate * BURST_SECONDS, this.clock.now());
    const shares = {
      hits: bucket(SHARES.hits),
      chatter: bucket(SHARES.chatter),
      handshakes: bucket(SHARES.handshakes),
    };
    return (this.buckets = { rate, all: bucket(1), shares });
  }
}
