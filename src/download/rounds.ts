import type { Clock } from '../base/clock.js';
import type { Verdict } from './gnutella/hearsay.js';
import type { Fetcher } from './picker/lease.js';
import type { Picker } from './picker/picker.js';
import type { Plan } from './plan.js';
import { Repair } from './repair/repair.js';
import type { Roster } from './roster.js';
import type { Source } from './source.js';

/** How long servents get to offer a tree for data that has failed its SHA-1, before that data is given up. */
const TREE_CALL_MS = 15_000;

/** Runs the sources in rounds, and decides what follows when the data that they have brought is wrong. */
export class Rounds {
  readonly repair: Repair;
  private round = new AbortController();

  constructor(
    private readonly plan: Plan,
    private readonly roster: Roster,
    private readonly clock: Clock,
    private readonly stopped: AbortSignal,
  ) {
    this.repair = new Repair(
      plan,
      clock,
      () => roster.recall(),
      () => this.end(),
    );
    stopped.addEventListener('abort', () => this.end());
  }

  /** The file behind a URL is no longer the one that was begun. */
  get fileHasChanged(): boolean {
    return this.round.signal.reason === 'changed';
  }

  /** Whether a source that a tree keeps away, or whose size was refused, could still have the right file. */
  get doubtsTree(): boolean {
    const sizeMayBeFalse = this.plan.length === undefined && this.repair.unmended > 0;
    return this.wronged.length > 0 || (sizeMayBeFalse && this.roster.entries.some(({ state }) => state === 'unfit'));
  }

  /** From here on, `end` concerns the next round, even before it runs. */
  prepare(): void {
    this.round = new AbortController();
  }

  end(reason?: 'complete' | 'changed'): void {
    this.round.abort(reason);
  }

  /** Rejects if the download is stopped. */
  async run(oneAtATime: boolean): Promise<void> {
    if (!this.stopped.aborted) await this.roster.run(this.round.signal, oneAtATime);
    this.stopped.throwIfAborted();
  }

  /** The SHA-1 is wrong. Returns whether a Tiger tree has found blocks that another round may mend. */
  async findDamage(): Promise<boolean> {
    const { roster, repair, stopped } = this;
    repair.trees.onWrongSha1();
    if (await repair.findDamage(stopped)) return true;
    // The data may have come before any tree did, or in an earlier run.
    if (!roster.entries.some(({ source }) => source.kind === 'servent' && repair.mayGetTreeFrom(source))) return false;
    this.prepare();
    const timer = this.clock.after(TREE_CALL_MS, () => this.end());
    roster.recall();
    await this.run(false).finally(() => timer.cancel());
    roster.recall();
    return repair.findDamage(stopped);
  }

  /** One hash cannot tell which of several sources was wrong. From here on they run alone, and then it can. */
  blame({ board, store }: Picker, hasResumed: boolean, check: string): void {
    const { contributors } = board;
    const sources = this.roster.entries.map(({ source }) => source);
    const suspects = sources.filter((source) => contributors.has(source));
    const culprit = store.complete && suspects.length === 1 && !hasResumed ? suspects[0] : undefined;
    this.roster.prefer(sources.filter((source) => !this.repair.trees.hasNamedFalseTree(source)));
    this.roster.prefer(this.wronged);
    this.roster.startOver(culprit, `sent data that does not match the ${check}`);
  }

  /** Other servents hear that a source fails only when that is certain. */
  verdictOn(source: Fetcher): Verdict {
    const isCorrupt = this.roster.entries.some((entry) => entry.source === source && entry.state === 'corrupt');
    if (this.repair.hasConvicted(source) || isCorrupt) return 'fails';
    return source.bytes > 0 && this.repair.badBlocksOf(source) === 0 ? 'works' : undefined;
  }

  private get wronged(): Source[] {
    const setAside = this.roster.entries.filter(({ state }) => state === 'useless');
    return setAside.map(({ source }) => source).filter((source) => this.repair.mayBeWronged(source));
  }
}
