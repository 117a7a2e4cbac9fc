// Which tree a download follows, and for how long. One rule governs it: if any source has the whole file, the download
// ends with that file, whatever the trees say. So a tree that the link does not prove gets two turns at most, one
// before the SHA-1 has failed and one after, and it gives way whenever it alone holds the download up.
import type { Clock, Timer } from '../../base/clock.js';
import { nextTurn } from '../../base/next-turn.js';
import { tigerIsFast } from '../../tiger/tiger.js';
import { depthFor, type TigerTree } from '../../tiger/tree.js';
import type { Range } from '../content.js';
import type { Board, Referee } from '../picker/board.js';
import type { Fetcher } from '../picker/lease.js';
import { Useless } from '../source-errors.js';
import { Cells } from './cells.js';
import { Inspector, STRIKES } from './inspector.js';
import { Trees, type Candidate } from './trees.js';

const MAX_TURNS = 2;
/** A tree that arrives checks this much of what came just before it. Older data waits for the SHA-1. */
const LOOK_BACK_BYTES = 16 * 1024 * 1024;
/** While a tree keeps a source away, the others must bring a `share` of the rest in the time that it would need for all. */
export const PATIENCE = { share: 0.1, leastMs: 30_000, leastBeforeStartingOverMs: 15 * 60_000 };

const badBlocks = (count: number): string =>
  `${count === 1 ? 'a block that does' : `${count} blocks that do`} not match the Tiger tree`;

/** A tree's time in charge. */
interface Turn {
  readonly candidate: Candidate;
  readonly inspector: Inspector;
  /** The sources that it sent away have had their second chance. */
  reprieved?: boolean;
  /** For each source that it keeps away, and that may be in the right. */
  readonly deadlines: Map<Fetcher, Timer>;
}

/** Checks a single file's blocks as they come, so that only the bad ones are fetched again. */
export class Repair implements Referee {
  readonly trees: Trees;
  private data: { board: Board; cells: Cells; recent: number[] } | undefined;
  private turn: Turn | undefined;

  /** `recall` brings back the sources that a tree has sent away. `endRound` stops them all, for the download to go on. */
  constructor(
    private readonly link: { treeRoot?: string | undefined; length?: number | undefined },
    private readonly clock: Clock,
    private readonly recall: () => void,
    private readonly endRound: () => void,
  ) {
    this.trees = new Trees(link.treeRoot);
  }

  /** How many blocks are known to be bad, and have not come right. */
  get unmended(): number {
    return this.turn?.inspector.unmended ?? 0;
  }

  /** Whether there is a tree to try on data that has failed the SHA-1. */
  private get hasTree(): boolean {
    return this.untried(MAX_TURNS).length > 0;
  }

  /** Starts on a new store. */
  watch(board: Board): void {
    this.stop();
    this.data = { board, cells: new Cells(board.store), recent: [] };
    board.referee = this;
    this.takeUpTree();
  }

  stop(): void {
    this.setTurn(undefined);
    this.data = undefined;
  }

  /** `tree` is undefined if the source was asked, and gave none. */
  offer(source: Fetcher, tree: TigerTree | undefined): void {
    this.trees.add(source, tree);
    if (this.data?.board.store.complete && this.hasTree) return this.endRound();
    if (!this.turn) return this.takeUpTree();
    const { candidate, inspector } = this.turn;
    const [rival] = this.untried(1);
    if (candidate.tree !== inspector.tree) {
      // It has come with more levels. What was held against the sources was counted in other blocks.
      this.follow(candidate);
      this.recall();
    } else if (rival && this.trees.votesFor(rival) > this.trees.votesFor(candidate)) {
      this.giveWay();
    }
  }

  /** No source is at work. Returns whether some have been given another chance. */
  unblock(): boolean {
    const { turn } = this;
    if (!turn || turn.inspector.unmended === 0) return false;
    if (this.giveWay()) return true;
    if (turn.reprieved) return false;
    // Each may have begun in a damaged stretch, which another could fill.
    turn.reprieved = true;
    this.recall();
    return true;
  }

  /** The SHA-1 is wrong. Returns whether a tree has found blocks to fetch again. */
  async findDamage(signal: AbortSignal): Promise<boolean> {
    if (!this.data) return false;
    const { board, cells } = this.data;
    this.setTurn(undefined);
    // The disk itself may be at fault.
    cells.forgetHashes();
    for (const candidate of this.untried(MAX_TURNS)) {
      const inspector = new Inspector(candidate.tree, board, cells, this.clock);
      for (let piece = 0; piece < board.store.content.pieceCount; piece++) {
        inspector.check(piece);
        await nextTurn();
        signal.throwIfAborted();
      }
      if (inspector.unmended > 0) {
        candidate.turns++;
        this.setTurn({ candidate, inspector });
        this.recall();
        return true;
      }
      candidate.turns = Infinity;
    }
    return false;
  }

  mayGetTreeFrom(servent: Fetcher): boolean {
    const size = this.data?.board.store.content.length ?? 0;
    if (depthFor(size) === 0) return false;
    return !this.trees.hasHeard(servent) || this.trees.wantsFrom(servent, size);
  }

  /** For a finished download, whose SHA-1 has confirmed the tree. */
  notesOn(sources: readonly (Fetcher & { name: string })[]): string[] {
    return sources.flatMap((source) => {
      const bad = this.badBlocksOf(source);
      return bad === 0 ? [] : [`${source.name} sent ${badBlocks(bad)}`];
    });
  }

  /** How many blocks the tree in charge holds against a source. */
  badBlocksOf(source: Fetcher): number {
    return this.turn?.inspector.conduct.get(source)?.bad.size ?? 0;
  }

  /** Whether a source is certain to have sent bad blocks, and mostly those. */
  hasConvicted(source: Fetcher): boolean {
    const bad = this.badBlocksOf(source);
    return this.isProven(this.turn?.candidate) && bad >= STRIKES.most && bad > this.goodBlocksOf(source);
  }

  /** Whether a source that the tree has faulted may be right after all. It is not if the tree is its own, and mostly fits. */
  mayBeWronged(source: Fetcher): boolean {
    const bad = this.badBlocksOf(source);
    if (bad === 0 || this.isProven(this.turn?.candidate)) return false;
    return !this.vouches(source) || bad >= this.goodBlocksOf(source);
  }

  hasFailed(fetcher: Fetcher, piece: number): boolean {
    return this.turn?.inspector.hasFailed(fetcher, piece) ?? false;
  }

  allows(fetcher: Fetcher, piece: number): boolean {
    return !this.hasFailed(fetcher, piece) && !this.turn?.inspector.isReservedForOther(fetcher, piece);
  }

  admit(fetcher: Fetcher): void {
    const { store } = this.data?.board ?? {};
    if (store?.complete) throw new Useless('has no Tiger tree to find the damage with');
    this.turn?.deadlines.get(fetcher)?.cancel();
    this.refuseIfStruckOut(fetcher);
    if (this.badBlocksOf(fetcher) === 0) return;
    if (!store!.held.some((held, piece) => !held && !this.hasFailed(fetcher, piece))) this.sendAway(fetcher);
  }

  onLeasing(fetcher: Fetcher, piece: number): void {
    this.refuseIfStruckOut(fetcher);
    this.turn?.inspector.onLeased(fetcher, piece);
  }

  onLeaseClosed(fetcher: Fetcher, piece: number, written: Range): void {
    if (!this.data) return;
    const { board, cells, recent } = this.data;
    const hasWritten = written.end > written.start;
    if (hasWritten) cells.onWritten(fetcher, written);
    this.turn?.inspector.onLeaseClosed(fetcher, piece, hasWritten);
    if (!board.store.held[piece]) return;
    if (recent.push(piece) * board.store.content.pieceLength > LOOK_BACK_BYTES) recent.shift();
    this.turn?.inspector.check(piece);
  }

  private refuseIfStruckOut(fetcher: Fetcher): void {
    const conduct = this.turn?.inspector.conduct.get(fetcher);
    if (!conduct || conduct.strikes < STRIKES.most) return;
    conduct.strikes = 0;
    this.sendAway(fetcher);
  }

  private sendAway(fetcher: Fetcher): never {
    const { board } = this.data!;
    const missing = board.store.content.length - board.store.heldBytes;
    if (!this.vouches(fetcher) && this.mayBeWronged(fetcher)) {
      const leastMs = this.canGiveWay ? PATIENCE.leastMs : PATIENCE.leastBeforeStartingOverMs;
      this.setDeadline(fetcher, Math.max(leastMs, board.msFor(fetcher, missing)), missing * PATIENCE.share);
    }
    throw new Useless(`sent ${badBlocks(this.badBlocksOf(fetcher))}`);
  }

  /** Whoever gave a false tree could otherwise stall the download, by sending nothing or next to nothing. */
  private setDeadline(fetcher: Fetcher, ms: number, bytesDue: number): void {
    const { store } = this.data!.board;
    const heldBefore = store.heldBytes;
    const timer = this.clock.after(ms, () => {
      if (store.heldBytes - heldBefore >= bytesDue) this.setDeadline(fetcher, ms, bytesDue);
      else if (!this.giveWay()) this.endRound();
    });
    this.turn!.deadlines.set(fetcher, timer);
  }

  /** Not if the tree is proven, nor if the SHA-1 has failed without it and there is no other to try. */
  private get canGiveWay(): boolean {
    return !this.isProven(this.turn!.candidate) && this.hasTree;
  }

  private giveWay(): boolean {
    if (!this.canGiveWay) return false;
    const { inspector } = this.turn!;
    this.setTurn(undefined);
    inspector.undo();
    this.takeUpTree();
    this.recall();
    return true;
  }

  private setTurn(turn: Pick<Turn, 'candidate' | 'inspector'> | undefined): void {
    for (const timer of this.turn?.deadlines.values() ?? []) timer.cancel();
    this.turn = turn && { ...turn, deadlines: new Map() };
  }

  /** Without WebAssembly, checking would be slower than the network, so a tree waits until the SHA-1 has failed. */
  private takeUpTree(): void {
    const [candidate] = this.untried(1);
    if (!candidate || !tigerIsFast() || this.data!.board.store.complete) return;
    candidate.turns++;
    this.follow(candidate);
  }

  private follow(candidate: Candidate): void {
    const { board, cells, recent } = this.data!;
    const inspector = new Inspector(candidate.tree, board, cells, this.clock);
    this.setTurn({ candidate, inspector });
    for (const piece of recent) inspector.check(piece);
  }

  /** The trees that have had fewer than `turns`, the best first. A proven tree never runs out of them. */
  private untried(turns: number): Candidate[] {
    const size = this.data?.board.store.content.length;
    const unrefuted = size === undefined ? [] : this.trees.ranked(size);
    return unrefuted.filter((candidate) => candidate.turns < turns || this.isProven(candidate));
  }

  /** A root says nothing about the size, so the link must give that too. */
  private isProven(candidate: Candidate | undefined): boolean {
    const { treeRoot, length } = this.link;
    return candidate !== undefined && candidate.tree.root === treeRoot && candidate.tree.size === length;
  }

  private vouches(source: Fetcher): boolean {
    return this.trees.claimOf(source) === this.turn?.candidate.tree.root;
  }

  private goodBlocksOf(source: Fetcher): number {
    return this.turn?.inspector.conduct.get(source)?.good ?? 0;
  }
}
