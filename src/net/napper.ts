import { TokenBucket } from '../base/token-bucket.js';
import { DATAGRAMS_PER_TURN, roomTakenBy } from './sockets/udp-backlog.js';

/** Reads that the node may be woken for before it starts to nap: a rate a second, then a burst. */
export const QUIET_READS = [100, 100] as const;
/** The next step of other work, such as an upload's next block from the disk, mostly comes within this. */
export const AWAKE_FOR_OTHER_WORK_MS = 5;
/** Of the UDP receive buffer. If one nap has filled more, the next one might overflow it. */
export const SAFE_SHARE = 1 / 3;
export const AWAKE_FOR_DATAGRAMS_MS = 1000;
/** A round may set a short timer, for a quiet link's write or a hit's first offer. That must not wait a whole nap. */
export const SHORT_TIMER_MS = 5;

export interface NapperHost {
  readonly udpBufferBytes: number;
  now(): number;
  /** Stops the whole thread. `next` is called at the end of the turn of the event loop that follows. */
  nap(ms: number, next: () => void): void;
  /** How many sockets, and other things that it waits for, the event loop has found ready since it started. */
  eventsSoFar(): number;
  /** Work that needs more than one turn of the event loop, and waits for no event. */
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
  private datagramsThisTurn = 0;
  /** Since the UDP socket was last empty. */
  private udpBytes = 0;

  constructor(private readonly host: NapperHost) {
    this.quietReads = new TokenBucket(...QUIET_READS, host.now());
  }

  /** A link has read something. One event may bring it several chunks, which come in a row. */
  onRead(source: object): void {
    if (source !== this.lastSource) this.sourcesThisTurn++;
    this.lastSource = source;
    this.watchTurn();
  }

  onDatagram(datagram: Buffer): void {
    this.datagramsThisTurn++;
    this.udpBytes += roomTakenBy(datagram);
    this.onRead(this);
  }

  private watchTurn(): void {
    if (!this.isWatchingTurn) setImmediate(this.endTurn);
    this.isWatchingTurn = true;
  }

  private readonly endTurn = (): void => {
    const { host, sourcesThisTurn: reads, datagramsThisTurn: datagrams } = this;
    const [now, events] = [host.now(), host.eventsSoFar()];
    // Events that no read accounts for are other work: a handshake, an upload, the console, the disk.
    if (events - this.eventsSeen > reads) this.stayAwakeUntil(now + AWAKE_FOR_OTHER_WORK_MS);
    if (this.udpBytes > SAFE_SHARE * host.udpBufferBytes) this.stayAwakeUntil(now + AWAKE_FOR_DATAGRAMS_MS);
    this.eventsSeen = events;
    this.isWatchingTurn = false;
    this.lastSource = undefined;
    this.sourcesThisTurn = this.datagramsThisTurn = 0;

    const readsAllowed = this.quietReads.available(now);
    this.quietReads.take(Math.min(reads, readsAllowed), now);
    // The UDP socket is not empty yet.
    if (datagrams >= DATAGRAMS_PER_TURN) return this.watchTurn();
    this.udpBytes = 0;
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
      // A period that was all work, as each is at full load, has no time left for a nap.
      wakeAt = this.periodEnd = Math.max(now, this.periodEnd + host.periodMs());
      if (wakeAt === now) return;
      if (host.nextTimerAt() <= now + SHORT_TIMER_MS) wakeAt = Math.min(wakeAt, host.nextTimerAt());
    }
    this.isWatchingTurn = true;
    host.nap(Math.max(0, wakeAt - now), this.endTurn);
  }
}
