import type { Clock } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import { isRecord, type StateFile, type StateFormat } from '../../base/state-file.js';
import { Autosave, stateFileIn } from '../autosave.js';
import { isCount, isSha1 } from '../stored-values.js';
import type { FoundFile, SharedFile } from './shared-file.js';

const SAVE_PERIOD_MS = 30_000;
// An index has 32 bits in a hit, and servents give the highest ones special meanings.
const INDEX_LIMIT = 2 ** 31 - 16;

interface Hashed {
  /** The share's root and the path within it, so each link to a file has an index of its own. */
  path: string;
  fingerprint: string;
  sha1: string;
  index: number;
}

interface StoredHashes {
  nextIndex: number;
  files: Hashed[];
}

function readHashed(stored: unknown): Hashed {
  const { path, fingerprint, sha1, index } = isRecord(stored) ? stored : {};
  const sound = typeof path === 'string' && typeof fingerprint === 'string' && isSha1(sha1) && isCount(index);
  if (!sound) throw new Error('a file has a bad entry');
  return { path, fingerprint, sha1, index };
}

const HASH_CACHE_FORMAT: StateFormat<StoredHashes> = {
  version: 1,
  read({ nextIndex, files }) {
    if (!Array.isArray(files)) throw new Error('it has no list of files');
    if (!isCount(nextIndex) || nextIndex >= INDEX_LIMIT) throw new Error('it has a bad next index');
    const hashed = files.map(readHashed);
    if (hashed.some(({ index }) => index >= INDEX_LIMIT)) throw new Error('a file has a bad index');
    return { nextIndex, files: hashed };
  },
};

const pathOf = ({ share, webPath }: FoundFile): string => share.root + webPath.slice(share.name.length);

/** The hash and index of each file, kept across restarts for as long as the file stays the same. */
export class HashCache {
  readonly autosave: Autosave<StoredHashes>;
  private readonly byPath: Map<string, Hashed>;
  private nextIndex: number;
  private revision = 0;

  private constructor(file: StateFile<StoredHashes> | undefined, stored: StoredHashes, clock: Clock) {
    this.byPath = new Map(stored.files.map((hashed) => [hashed.path, hashed]));
    this.nextIndex = stored.nextIndex;
    const state = (): StoredHashes => ({ nextIndex: this.nextIndex, files: [...this.byPath.values()] });
    this.autosave = new Autosave(file, { revision: () => this.revision, state }, clock, SAVE_PERIOD_MS);
  }

  static async open(dataDir: string | undefined, clock: Clock, log: Log): Promise<HashCache> {
    const file = stateFileIn(dataDir, 'hashes.json', HASH_CACHE_FORMAT, log);
    return new HashCache(file, (await file?.load()) ?? { nextIndex: 1, files: [] }, clock);
  }

  recall(file: FoundFile): SharedFile | undefined {
    const hashed = this.byPath.get(pathOf(file));
    return hashed?.fingerprint === file.fingerprint ? { ...file, sha1: hashed.sha1, index: hashed.index } : undefined;
  }

  /** New content gets a new index, so that a download resumed by index cannot mix two versions. */
  remember(file: FoundFile, sha1: string): SharedFile {
    const path = pathOf(file);
    const earlier = this.byPath.get(path);
    const index = earlier?.sha1 === sha1 ? earlier.index : this.takeIndex();
    this.byPath.set(path, { path, fingerprint: file.fingerprint, sha1, index });
    this.revision++;
    return { ...file, sha1, index };
  }

  /** Forgets the files that are gone. A share with none at all may be a disk that is not mounted, so it is spared. */
  prune(found: readonly FoundFile[]): void {
    const kept = new Set(found.map(pathOf));
    const roots = [...new Set(found.map(({ share }) => share.root))];
    for (const path of this.byPath.keys()) {
      if (kept.has(path) || !roots.some((root) => path.startsWith(`${root}/`))) continue;
      this.byPath.delete(path);
      this.revision++;
    }
  }

  private takeIndex(): number {
    const index = this.nextIndex;
    this.nextIndex = (index % (INDEX_LIMIT - 1)) + 1;
    return index;
  }
}
