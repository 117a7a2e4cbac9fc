import type { Clock } from '../../base/clock.js';
import { randomBelow, type Random } from '../../base/random.js';
import type { Content, Range } from '../content.js';
import type { Store } from '../store/store.js';
import { Bell } from '../waiting.js';
import { Board } from './board.js';
import { biggest, gapRule, gapsOf, type PieceChoice, type PieceFilter } from './gaps.js';
import type { Fetcher, Holder, Lease } from './lease.js';
import { Run } from './run.js';

/** What a peer is asked for at a time. */
export const BLOCK_BYTES = 16 * 1024;
/** A file under this size, or under a piece, is hardly worth the request that it costs a mirror. */
const SMALL_FILE_BYTES = 64 * 1024;
/** Another run's range is worth a new request only if it has this many pieces and this long to go. */
const SHARE = { pieces: 4, ms: 1000 };
/** An idle source looks again this often, since a piece can become overdue with no event to tell of it. */
const IDLE_LOOK_MS = 1000;

export interface PickerOptions {
  /** Peers may turn up, so mirrors leave the small files for last. */
  expectPeers?: boolean | undefined;
  /** No peer will trade pieces with us, so one request from the start is best. */
  fromStart?: boolean | undefined;
  pieceChoice?: PieceChoice | undefined;
}

/** Decides who fetches what: single pieces for peers, and long runs for mirrors and servents. */
export class Picker {
  readonly content: Content;
  readonly board: Board;
  /** How many peers have each piece, and how many peers there are. The peers keep both up to date. */
  readonly copies: Uint16Array;
  peers = 0;
  private readonly inSmallFile: Uint8Array | undefined;
  private readonly runs = new Set<Run>();
  private readonly servents = new Set<Fetcher>();
  private readonly work = new Bell();
  private anyMirrorStarted = false;

  constructor(
    readonly store: Store,
    private readonly clock: Clock,
    private readonly random: Random,
    private readonly options: PickerOptions = {},
  ) {
    this.content = store.content;
    this.board = new Board(store, clock);
    this.copies = new Uint16Array(this.content.pieceCount);
    this.inSmallFile = options.expectPeers ? piecesOfSmallFiles(this.content) : undefined;
    this.board.on('freed', () => this.work.ring());
  }

  /** Resolves when there may be something new to fetch. */
  idle(signal: AbortSignal): Promise<void> {
    return this.work.wait(this.clock, IDLE_LOOK_MS, signal);
  }

  /** The first piece on offer that is not held, whoever may be fetching it. */
  firstMissing(offered: PieceFilter): number | undefined {
    const piece = this.store.held.findIndex((held, index) => !held && offered(index));
    return piece < 0 ? undefined : piece;
  }

  pieceForPeer(holder: Holder, offered: PieceFilter): Lease | undefined {
    const { board, copies, peers, inSmallFile, content } = this;
    const swarm = { taken: board.taken, copies, peers, heldShare: this.store.heldBytes / content.length };
    const choose = (filter: PieceFilter): number | undefined =>
      (this.options.pieceChoice ?? gapRule)(swarm, filter, this.random);
    const piece =
      (inSmallFile && choose((index) => inSmallFile[index] === 1 && offered(index))) ??
      choose(offered) ??
      board.takeFromLaggard(holder.fetcher, offered);
    if (piece === undefined) return undefined;
    const present = board.resumePoint(piece, holder.fetcher) - content.startOf(piece);
    return board.lease(content.startOf(piece) + present - (present % BLOCK_BYTES), holder);
  }

  /** Whether a piece on offer has nobody working on it. */
  hasFreePiece(fetcher: Fetcher, offered: PieceFilter): boolean {
    const allowed = this.allowedTo(fetcher, offered);
    return this.board.taken.some((taken, piece) => !taken && allowed(piece));
  }

  /** Throws `Useless` if a Tiger tree has shown that the mirror is of no more use. */
  runForMirror(fetcher: Fetcher, has: PieceFilter): Run | undefined {
    const { inSmallFile, content } = this;
    this.board.referee?.admit(fetcher);
    const offered = this.allowedTo(fetcher, has);
    let gap =
      (inSmallFile && this.biggestOpenGap((piece) => !inSmallFile[piece] && offered(piece))) ??
      this.findGap(fetcher, offered);
    if (!gap) return undefined;
    // Clients that all began at the first piece would have nothing to trade.
    if (!this.options.fromStart && !this.anyMirrorStarted && this.store.heldCount === 0) {
      gap = { start: gap.start + randomBelow(this.random, gap.end - gap.start), end: gap.end };
    }
    this.anyMirrorStarted = true;
    return this.open(
      fetcher,
      { start: this.board.resumePoint(gap.start, fetcher), end: content.startOf(gap.end) },
      false,
    );
  }

  /** `reach` gives the end of a request that starts at a byte. It is read out if possible, which keeps the upload slot. */
  runForServent(fetcher: Fetcher, offered: PieceFilter, reach: (start: number) => number): Run | undefined {
    const gap = this.findGap(fetcher, this.allowedTo(fetcher, offered));
    if (!gap) return undefined;
    const start = this.board.resumePoint(gap.start);
    // Whatever another source takes out of a request comes twice, so most of a gap is left for the others.
    const isAlone = this.servents.add(fetcher).size === 1 && this.runs.size === 0;
    const pieces = isAlone ? Infinity : Math.max(SHARE.pieces, (gap.end - gap.start) >> 2);
    const end = Math.min(reach(start), this.content.startOf(Math.min(gap.end, gap.start + pieces)));
    return end > start ? this.sweep(fetcher, { start, end }) : undefined;
  }

  /** Keeps whatever is needed out of bytes that the other side chose to send. */
  sweep(fetcher: Fetcher, bytes: Range): Run {
    return this.open(fetcher, bytes, true);
  }

  /** Like `sweep`, but it ends where another source is at work. */
  runAlong(fetcher: Fetcher, bytes: Range): Run {
    return this.open(fetcher, bytes, false);
  }

  private allowedTo(fetcher: Fetcher, offered: PieceFilter): PieceFilter {
    const { referee } = this.board;
    return referee ? (piece) => offered(piece) && referee.allows(fetcher, piece) : offered;
  }

  private open(fetcher: Fetcher, bytes: Range, skips: boolean): Run {
    const onClose = (closed: Run): void => {
      this.runs.delete(closed);
      if (closed.position > closed.start) this.work.ring();
    };
    const run = new Run(this.board, fetcher, bytes, skips, this.clock.now(), onClose);
    if (!run.done) this.runs.add(run);
    return run;
  }

  private findGap(fetcher: Fetcher, offered: PieceFilter): Range | undefined {
    const gap = this.biggestOpenGap(offered) ?? this.shareOfRun(offered);
    if (gap) return gap;
    const start = this.board.takeFromLaggard(fetcher, offered);
    return start === undefined ? undefined : this.biggestOpenGap(offered);
  }

  /** Leaves out what runs are about to fetch: starting just ahead of one would cut it short, again and again. */
  private biggestOpenGap(offered: PieceFilter): Range | undefined {
    const closed = this.board.taken.slice();
    for (const run of this.runs) {
      const { start, end } = this.aheadOf(run);
      closed.fill(1, start, end);
    }
    return biggest(gapsOf({ start: 0, end: closed.length }, (piece) => !closed[piece] && offered(piece)));
  }

  /** The far half of the longest way that any run has still to go. */
  private shareOfRun(offered: PieceFilter): Range | undefined {
    const halves = [...this.runs].flatMap((run) => {
      const { start, end } = this.aheadOf(run);
      const elapsed = this.clock.now() - run.startedAt;
      // A servent sends all that it was asked for, so it gets a moment to show its speed before that is asked twice.
      if (run.skips && elapsed < SHARE.ms) return [];
      const msPerByte = elapsed / (run.position - run.start);
      if (end - start < SHARE.pieces || (end - start) * this.content.pieceLength * msPerByte < SHARE.ms) return [];
      return [...gapsOf({ start: (start + end) >> 1, end }, offered)];
    });
    return biggest(halves);
  }

  /** The free pieces that a run will reach before it meets a taken one. */
  private aheadOf(run: Run): Range {
    const start = this.content.pieceAt(run.position) + 1;
    const last = this.content.pieceAt(run.end - 1);
    let end = start;
    while (end <= last && !this.board.taken[end]) end++;
    return { start, end };
  }
}

/** Undefined if there are no small files, or no others to prefer to them. */
function piecesOfSmallFiles(content: Content): Uint8Array | undefined {
  const small = new Uint8Array(content.pieceCount);
  for (const file of content.files) {
    const { start, end } = content.piecesOf(file);
    if (!file.padding && file.length < Math.max(SMALL_FILE_BYTES, content.pieceLength)) small.fill(1, start, end);
  }
  return small.includes(0) && small.includes(1) ? small : undefined;
}
