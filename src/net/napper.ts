import { TokenBucket } from '../base/token-bucket.js';
import type { UdpBacklog } from './sockets/udp-backlog.js';

/** Reads that the node may be woken for before it starts to nap: a rate a second, then a burst. */
export const QUIET_READS = [100, 100] as const;
/** The next step of other work, such as a handshake or a read from the disk, mostly comes within this. */
export const AWAKE_FOR_OTHER_WORK_MS = 5;
/** Of the UDP receive buffer. If one nap has filled more, the next one might overflow it. */
export const SAFE_SHARE = 1 / 3;
export const AWAKE_FOR_DATAGRAMS_MS = 1000;
/** A round may set a short timer, for a quiet link's write or a hit's first offer. That must not wait a whole nap. */
export const SHORT_TIMER_MS = 5;

export interface NapperHost {
  now(): number;
  /** Stops the whole thread. `next` is called at the end of the turn of the event loop that follows. */
  nap(ms: number, next: () => void): void;
  /** How many sockets, and other things that it waits for, the event loop has found ready since it started. */
  eventsSoFar(): number;
  /** An upload, or other work that needs more than one turn of the event loop. */
  hasBacklog(): boolean;
  nextTimerAt(): number;
  /** From one waking to the next. 0 is never to nap. */
  periodMs(): number;
}

/**
 * Lets a busy node read in rounds, as a network card holds back its interrupts. After a wait the CPU's caches are
 * cold, so waking for a message costs about as much as routing it, and the links write in rounds anyway.
 * A nap stops everything, so the node takes none while it has other work than Gnutella messages.
 */
export class Napper {
  private readonly quietReads: TokenBucket;
  private isWatchingTurn = false;
  private awakeUntil = 0;
  private periodEnd = -Infinity;
  private eventsSeen = 0;
  private lastSource: object | undefined;
  private sourcesThisTurn = 0;
  private hasUnreadDatagrams = false;

  constructor(private readonly host: NapperHost) {
    this.quietReads = new TokenBucket(...QUIET_READS, host.now());
  }

  /** A link has read something. One event may bring it several chunks, which come in a row. */
  onRead(source: object): void {
    if (this.host.periodMs() === 0) return;
    if (source !== this.lastSource) this.sourcesThisTurn++;
    this.lastSource = source;
    this.watchTurn();
  }

  /** A datagram has been read, and `backlog` has counted it. */
  onDatagram(backlog: Pick<UdpBacklog, 'isTurnFull' | 'shareOfBuffer'>): void {
    this.hasUnreadDatagrams = backlog.isTurnFull;
    if (backlog.shareOfBuffer > SAFE_SHARE) this.stayAwakeUntil(this.host.now() + AWAKE_FOR_DATAGRAMS_MS);
    this.onRead(this);
  }

  private watchTurn(): void {
    if (!this.isWatchingTurn) setImmediate(this.endTurn);
    this.isWatchingTurn = true;
  }

  private readonly endTurn = (): void => {
    const { host, sourcesThisTurn: reads, hasUnreadDatagrams } = this;
    const [now, events] = [host.now(), host.eventsSoFar()];
    // Events that no read accounts for are other work: a handshake, an upload, the console, the disk.
    if (events - this.eventsSeen > reads) this.stayAwakeUntil(now + AWAKE_FOR_OTHER_WORK_MS);
    this.eventsSeen = events;
    this.isWatchingTurn = false;
    this.lastSource = undefined;
    this.sourcesThisTurn = 0;
    this.hasUnreadDatagrams = false;

    const readsAllowed = this.quietReads.available(now);
    this.quietReads.take(Math.min(reads, readsAllowed), now);
    if (hasUnreadDatagrams) return this.watchTurn();
    const isBusy = reads > readsAllowed || now < this.periodEnd;
    if (isBusy && now >= this.awakeUntil && !host.hasBacklog()) this.nap(now);
  };

  private stayAwakeUntil(time: number): void {
    this.awakeUntil = Math.max(this.awakeUntil, time);
  }

  private nap(now: number): void {
    const { host } = this;
    let wakeAt = this.periodEnd;
    if (now >= this.periodEnd) {
      // At full load there is no idle time, so the node does not nap.
      wakeAt = this.periodEnd = Math.max(now, this.periodEnd + host.periodMs());
      if (wakeAt === now) return;
      if (host.nextTimerAt() <= now + SHORT_TIMER_MS) wakeAt = Math.min(wakeAt, host.nextTimerAt());
    }
    this.isWatchingTurn = true;
    host.nap(Math.max(0, wakeAt - now), this.endTurn);
  }
}
