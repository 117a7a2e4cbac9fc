import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { LRUCache } from 'lru-cache';
import { errorMessage } from '../../base/errors.js';
import type { Problems } from '../../base/problems.js';
import { depthFor, TigerTree } from '../../tiger/tree.js';
import { unlessMalformed } from '../../wire/malformed.js';
import { fromBase32 } from '../../wire/urn.js';

export const MAX_UNSAVED_TREE_BYTES = 4 * 1024 * 1024;

/**
 * The lowest row of each Tiger tree, in a file named after the tree's root. What is read is checked against that root,
 * so the files need no version and no care in a crash. A tree that cannot be saved stays in memory for a while.
 */
export class TreeStore {
  private readonly unsaved = new LRUCache<string, Buffer>({
    maxSize: MAX_UNSAVED_TREE_BYTES,
    sizeCalculation: (row) => row.length + 256,
  });
  private removals = Promise.resolve();

  constructor(
    private readonly dataDir: string | undefined,
    private readonly problems: Problems,
  ) {}

  /** Undefined if it is missing or damaged. */
  async read(root: string, size: number): Promise<TigerTree | undefined> {
    const path = this.pathOf(root);
    let row = depthFor(size) === 0 ? fromBase32(root) : this.unsaved.get(root);
    if (path) row ??= await readFile(path).catch(() => undefined);
    const tree = row && unlessMalformed(() => new TigerTree(size, row));
    return tree?.root === root && tree.depth === depthFor(size) ? tree : undefined;
  }

  /** Never rejects. */
  async write(root: string, row: Uint8Array): Promise<void> {
    const path = this.pathOf(root);
    this.unsaved.set(root, Buffer.from(row.buffer, row.byteOffset, row.length));
    if (!path) return;
    try {
      await mkdir(dirname(path), { recursive: true, mode: 0o700 });
      await writeFile(path, row, { mode: 0o600 });
      this.unsaved.delete(root);
      this.problems.clear('treesNotSaved');
    } catch (error) {
      this.problems.raise({
        kind: 'treesNotSaved',
        what: `The Tiger trees of the shared files cannot be saved: ${errorMessage(error)}.`,
        remedy:
          'Make room in the data folder, and let the node write there. Until then, a file is read again for its tree.',
      });
    }
  }

  remove(root: string, size: number): void {
    const path = this.pathOf(root);
    // One at a time, so that forgetting a whole disk does not fill the thread pool.
    if (path && depthFor(size) > 0) this.removals = this.removals.then(() => rm(path).catch(() => undefined));
  }

  private pathOf(root: string): string | undefined {
    return this.dataDir && join(this.dataDir, 'trees', root.slice(0, 2), root);
  }
}
