import { depthFor, type TigerTree } from '../../tiger/tree.js';
import type { Fetcher } from '../picker/lease.js';

export const MAX_TREES = 8;
/** Shareaza's trees stop at nine levels, which is four short for the largest files. */
const MAX_LEVELS_SHORT = 4;

export interface Candidate {
  tree: TigerTree;
  /** How often it has been followed. Infinite once a file that matches it has failed the SHA-1. */
  turns: number;
}

/** The trees that sources name and give for one file. Each is only a claim, unless the link has its root. */
export class Trees {
  /** The root that each servent has named. Undefined for one that has answered, and named none. */
  private readonly claims = new Map<Fetcher, string | undefined>();
  /** Those that may have a tree though they name none. */
  private readonly reticent = new WeakSet<Fetcher>();
  private asked = new WeakSet<Fetcher>();
  private sha1HasFailed = false;
  private readonly candidates: Candidate[] = [];

  constructor(private readonly linkRoot: string | undefined) {}

  /** A source is held to the first root that it names. */
  hear(source: Fetcher, root: string | undefined, mayHaveTree = false): void {
    if (mayHaveTree) this.reticent.add(source);
    this.claims.set(source, this.claims.get(source) ?? root);
  }

  hasHeard(source: Fetcher): boolean {
    return this.claims.has(source);
  }

  claimOf(source: Fetcher): string | undefined {
    return this.claims.get(source);
  }

  hasNamedFalseTree(source: Fetcher): boolean {
    return this.candidates.some(({ tree, turns }) => turns === Infinity && tree.root === this.claims.get(source));
  }

  /** The root that a tree from this source must have, if that is known. */
  rootDueFrom(source: Fetcher): string | undefined {
    return this.claims.get(source) ?? this.linkRoot;
  }

  /** Now a tree is worth asking for again, and on the off chance. */
  onWrongSha1(): void {
    this.sha1HasFailed = true;
    this.asked = new WeakSet();
    // LimeWire makes a file's tree only after the first request for that file.
    for (const [source, root] of this.claims) if (root === undefined) this.claims.delete(source);
  }

  wantsFrom(source: Fetcher, size: number): boolean {
    if (this.asked.has(source) || depthFor(size) === 0) return false;
    if (this.claims.get(source) === undefined && !this.reticent.has(source)) return false;
    const root = this.rootDueFrom(source);
    if (root === undefined ? !this.sha1HasFailed : root !== (this.linkRoot ?? root)) return false;
    const known = root === undefined ? undefined : this.find(root, size);
    return known ? known.tree.depth < depthFor(size) : this.candidates.length < MAX_TREES;
  }

  /** `tree` is undefined if the source was asked, and gave none. */
  add(source: Fetcher, tree: TigerTree | undefined): void {
    this.asked.add(source);
    this.hear(source, tree?.root);
    if (!tree || tree.depth < Math.max(1, depthFor(tree.size) - MAX_LEVELS_SHORT)) return;
    const known = this.find(tree.root, tree.size);
    if (known && tree.depth > known.tree.depth) known.tree = tree;
    if (!known && this.candidates.length < MAX_TREES) this.candidates.push({ tree, turns: 0 });
  }

  /** Those not shown to be false: the least tried first, and among those the one that most sources name. */
  ranked(size: number): Candidate[] {
    return this.candidates
      .filter((candidate) => candidate.tree.size === size && candidate.turns < Infinity)
      .sort((a, b) => a.turns - b.turns || this.votesFor(b) - this.votesFor(a));
  }

  votesFor({ tree: { root } }: Candidate): number {
    return [...this.claims.values()].filter((claim) => claim === root).length;
  }

  private find(root: string, size: number): Candidate | undefined {
    return this.candidates.find(({ tree }) => tree.size === size && tree.root === root);
  }
}
