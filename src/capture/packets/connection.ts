import type { Endpoint } from '../../wire/address.js';
import { keepable } from '../../wire/message.js';
import { addFrames, type Frames, type LinkCut, noFrames, type SkipReason } from './census.js';
import { GnutellaLink, type Scene } from './gnutella-link.js';
import { recogniseStream, SIGNATURE_LENGTH } from './recognise.js';
import { distance, MAX_HELD_BYTES, TcpStream } from './tcp-stream.js';
import { USUAL_DISORDER_MS } from './timeline.js';

const TcpFlag = { fin: 0x01, syn: 0x02, reset: 0x04, ack: 0x10 } as const;
const SSH_PORT = 22;

interface Reset {
  direction: 0 | 1;
  seq: number;
  atMs: number;
}

type Failure = Extract<LinkCut, 'gap' | 'snapped' | 'badStream'>;

export interface Segment {
  direction: 0 | 1;
  seq: number;
  ack: number;
  flags: number;
  payload: Buffer;
  /** Payload bytes that the snapshot length left out. */
  missing: number;
}

class Direction {
  /** Packets that are not in the census yet, because it is too soon to say whether they can be read. */
  readonly uncounted: Frames = noFrames();
  synSeq: number | undefined;
  /** Its first bytes, until there are enough to tell the protocol by. */
  start: Buffer | undefined;
  failure: Failure | undefined;
  wasSeen = false;
  /** An acknowledgement of bytes that the capture has not shown yet. */
  earlyAck: { end: number; atMs: number } | undefined;
  wasSnapped = false;

  constructor(readonly stream: TcpStream) {}

  get holeReason(): Failure {
    return this.wasSnapped ? 'snapped' : 'gap';
  }
}

/** One TCP connection of a capture: finds out what it carries, and accounts for each of its packets. */
export class Connection {
  /** Set when nothing more will be read. Later packets are only counted, under this. */
  private verdict: SkipReason | 'read' | undefined;
  private link: GnutellaLink | undefined;
  /** A SYN between the ports of a live link. The ends ignore it, unless one of them has lost the link. */
  private rivalSyn: number | undefined;
  /** The reset that ended a link. */
  private reset: Reset | undefined;
  private readonly directions: readonly [Direction, Direction];

  constructor(
    private readonly scene: Scene,
    /** The sender of each direction. Few connections need them as text. */
    private readonly addresses: () => [Endpoint, Endpoint],
  ) {
    const direction = (index: 0 | 1): Direction => new Direction(new TcpStream((bytes) => this.onData(index, bytes)));
    this.directions = [direction(0), direction(1)];
  }

  /** It is a Gnutella link or handshake that is being followed, and so holds buffers. */
  get isGnutella(): boolean {
    return this.link !== undefined;
  }

  get heldBytes(): number {
    return this.directions[0].stream.heldBytes + this.directions[1].stream.heldBytes;
  }

  /** Whether the segment opens another connection between the same ports. */
  isReplacedBy({ direction, seq, ack, flags }: Segment): boolean {
    if (!(flags & TcpFlag.syn) || flags & TcpFlag.reset) return false;
    if (flags & TcpFlag.ack) return this.rivalSyn !== undefined && distance(this.rivalSyn, ack) === 1;
    if (this.link?.isUp) return false;
    const { synSeq } = this.directions[direction];
    return this.verdict !== undefined || (synSeq !== undefined && synSeq !== seq);
  }

  add(segment: Segment, frames: Frames): void {
    const direction = this.directions[segment.direction];
    if (this.reset) this.checkReset(segment, this.reset);
    if (this.verdict) return this.count(this.verdict, frames);
    addFrames(direction.uncounted, frames);
    direction.wasSeen = true;
    if (segment.flags & TcpFlag.reset) return this.onReset(direction, segment);
    if (!(segment.flags & TcpFlag.syn && this.link?.isUp)) this.reassemble(direction, segment);
    else if (!(segment.flags & TcpFlag.ack) && segment.seq !== direction.synSeq) this.rivalSyn = segment.seq;

    const { link } = this;
    if (link?.isBroken(segment.direction)) this.fail(direction, 'badStream');
    if (direction.stream.heldBytes > MAX_HELD_BYTES) this.fail(direction, direction.holeReason);
    if (link?.unreadable) this.end(link.unreadable);
    else if (direction.stream.sawFin) this.endIfFinished();
    if (link?.isUp && !direction.failure && !direction.stream.hasHole) this.settle(direction, 'read');
  }

  /** Stops waiting for the holes in its streams to be filled. */
  giveUpOnHoles(): void {
    for (const direction of this.directions) if (direction.stream.hasHole) this.fail(direction, direction.holeReason);
  }

  /** Counts what is left. Without a `reason`, the connection has come to its own end or the capture's. */
  end(reason?: SkipReason): void {
    if (this.verdict) return;
    const wasUp = this.link?.isUp;
    for (const direction of this.directions) {
      const { stream, wasSnapped } = direction;
      if (stream.hasHole || (this.link ? stream.lacksTail : wasSnapped)) direction.failure ??= direction.holeReason;
      stream.dropHeld();
    }
    const failure = this.directions[0].failure ?? this.directions[1].failure;
    if (wasUp) this.countCut(reason === 'tooManyConnections' ? reason : failure);
    const skipped = this.refine(reason ?? failure ?? (wasUp ? undefined : this.whyNothingWasRead()));
    if (skipped) this.scene.census.skipped[skipped].connections++;
    this.verdict = skipped ?? 'read';
    for (const direction of this.directions)
      this.settle(direction, wasUp ? (direction.failure ?? 'read') : this.verdict);
    this.link?.close();
    this.link = undefined;
  }

  private countCut(cut: LinkCut | undefined): void {
    if (this.link?.endsInsideMessage(0) || this.link?.endsInsideMessage(1)) cut ??= 'midMessage';
    if (cut) this.scene.census.linksCutShort[cut]++;
  }

  /** Some reasons have a plainer one behind them, with another remedy. */
  private refine(reason: SkipReason | undefined): SkipReason | undefined {
    if (reason === 'incompleteHandshake' && this.directions.some(({ wasSeen }) => !wasSeen)) return 'oneDirection';
    // The session that runs tcpdump is in most captures, and is no missing link.
    if (reason === 'beganBeforeCapture' && this.addresses().some(({ port }) => port === SSH_PORT)) return 'otherTcp';
    return reason;
  }

  private onReset({ stream }: Direction, { direction, seq }: Segment): void {
    if (!stream.isExpected(seq)) return;
    if (this.link?.isUp) this.reset = { direction, seq, atMs: this.scene.nowMs };
    this.end();
  }

  /** More from the end that seemed to reset shows that the reset was forged, and was kept from the other end. */
  private checkReset({ direction, seq, flags, payload }: Segment, reset: Reset): void {
    if (direction !== reset.direction || flags & TcpFlag.reset || distance(reset.seq, seq) < 0) return;
    const { census, nowMs } = this.scene;
    if (payload.length === 0 && nowMs - reset.atMs <= USUAL_DISORDER_MS) return;
    this.reset = undefined;
    this.verdict = 'afterReset';
    census.skipped.afterReset.connections++;
    census.linksCutShort.afterReset++;
  }

  private reassemble(direction: Direction, { direction: index, seq, ack, flags, payload, missing }: Segment): void {
    const { stream } = direction;
    const opposite = this.directions[1 - index]!;
    const dataSeq = flags & TcpFlag.syn ? seq + 1 : seq;
    const dataEnd = dataSeq + payload.length + missing;
    if (flags & TcpFlag.fin && payload.length === 0 && !stream.couldEndAt(dataEnd)) return;
    if (flags & TcpFlag.syn) {
      direction.synSeq = seq;
      stream.startAt(dataSeq);
    }
    stream.onSent(dataEnd);
    if (flags & TcpFlag.ack) opposite.stream.onAcked(ack);
    if (flags & TcpFlag.ack && opposite.stream.isBefore(ack))
      opposite.earlyAck ??= { end: ack, atMs: this.scene.nowMs };
    if (payload.length > 0 || flags & TcpFlag.syn) this.measureAckLead(direction, dataSeq + payload.length);
    if (flags & TcpFlag.fin) stream.finishAt(dataEnd);
    direction.wasSnapped ||= missing > 0;
    if (payload.length > 0 && !direction.failure) stream.add(dataSeq, payload);
  }

  private measureAckLead(direction: Direction, dataEnd: number): void {
    const { earlyAck } = direction;
    direction.earlyAck = undefined;
    if (!earlyAck || !this.link || distance(dataEnd, earlyAck.end) < 0) return;
    const { census, nowMs } = this.scene;
    const leadMs = Math.round(nowMs - earlyAck.atMs);
    if (leadMs > USUAL_DISORDER_MS) census.longestAckLeadMs = Math.max(census.longestAckLeadMs, leadMs);
  }

  private onData(index: 0 | 1, bytes: Buffer): void {
    if (this.link) return this.link.push(index, bytes);
    if (this.verdict) return;
    const direction = this.directions[index];
    const start = direction.start ? Buffer.concat([direction.start, bytes]) : bytes;
    direction.start = start.length < SIGNATURE_LENGTH ? keepable(start) : undefined;
    if (direction.start) return;
    const protocol = recogniseStream(start, this.sawOpening);
    if (protocol !== 'gnutella') return this.end(protocol);
    this.link = new GnutellaLink(this.scene, this.addresses());
    this.link.push(index, start);
    const other = index === 0 ? 1 : 0;
    if (this.directions[other].start) this.link.push(other, this.directions[other].start);
  }

  private get sawOpening(): boolean {
    return this.directions.some(({ synSeq }) => synSeq !== undefined);
  }

  private whyNothingWasRead(): SkipReason {
    if (this.link) return 'incompleteHandshake';
    if (!this.sawOpening) return 'beganBeforeCapture';
    return this.directions.some(({ start }) => start) ? 'otherTcp' : 'noData';
  }

  private endIfFinished(): void {
    if (this.directions.every(({ stream, failure }) => (failure ? stream.sawFin : stream.isFinished))) this.end();
  }

  /** Neither deflate nor Gnutella's framing can be picked up again, but a link's other direction goes on. */
  private fail(direction: Direction, reason: Failure): void {
    direction.failure ??= reason;
    direction.stream.dropHeld();
    if (!this.link?.isUp) this.end(reason);
  }

  private settle(direction: Direction, verdict: SkipReason | 'read'): void {
    this.count(verdict, direction.uncounted);
    direction.uncounted.packets = direction.uncounted.bytes = 0;
  }

  private count(verdict: SkipReason | 'read', frames: Frames): void {
    const { census } = this.scene;
    addFrames(verdict === 'read' ? census.read : census.skipped[verdict], frames);
  }
}
