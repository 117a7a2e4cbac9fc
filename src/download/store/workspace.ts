import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { lstat, mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { lock } from 'proper-lockfile';
import { errorCode, UserError } from '../../base/errors.js';
import { silentLog } from '../../base/log.js';
import { StateFile } from '../../base/state-file.js';
import type { Content } from '../content.js';
import type { FileFacts } from '../file-facts.js';
import { diskError } from './disk-error.js';
import { SPOOL_PREFIX } from './spool.js';
import { STATE_FORMAT, type DownloadState } from './state.js';
import { DATA_NAME, MARKS_NAME, Store } from './store.js';

/** A lock that a killed process left is taken over after `stale`, which the retries outlast. */
const LOCKING = { stale: 3000, update: 1000, retries: { retries: 25, factor: 1, minTimeout: 200 } };

/** The hidden folder in which an unfinished download lives. It is inside the output folder, so finishing is a rename. */
export class Workspace {
  state: DownloadState = { places: {} };
  loaded = false;
  readonly folder: string;
  private readonly file: StateFile<DownloadState>;
  private saveFailure: unknown;
  private unlock: (() => Promise<void>) | undefined;

  /** `identity` is whatever makes two runs the same download. */
  constructor(
    readonly out: string,
    identity: string,
  ) {
    this.folder = join(out, `.osqh-${createHash('sha1').update(identity).digest('hex').slice(0, 16)}`);
    const warn = (fields: { reason?: string }): void => void (this.saveFailure = fields.reason);
    this.file = new StateFile(join(this.folder, 'state.json'), STATE_FORMAT, { ...silentLog, warn });
  }

  get dataPath(): string {
    return join(this.folder, DATA_NAME);
  }

  get hasMarks(): boolean {
    return existsSync(join(this.folder, MARKS_NAME));
  }

  async open(onLockLost: (error: UserError) => void): Promise<void> {
    const taken = (): UserError => new UserError(`another osqh is downloading this into ${this.out}`);
    try {
      await mkdir(this.folder, { recursive: true });
      if ((await lstat(this.folder)).isSymbolicLink()) throw new Error(`${this.folder} is a symbolic link`);
      const lockfilePath = join(this.folder, 'lock');
      this.unlock = await lock(this.folder, { ...LOCKING, lockfilePath, onCompromised: () => onLockLost(taken()) });
    } catch (error) {
      throw errorCode(error) === 'ELOCKED' ? taken() : diskError(this.out, error);
    }
    this.state = (await this.file.load()) ?? this.state;
    this.loaded = true;
    // A body of unknown size cannot be resumed.
    await this.remove((name) => name.startsWith(SPOOL_PREFIX));
  }

  save(): Promise<boolean> {
    return this.file.save(this.state);
  }

  /** Makes empty files. The state is saved last, so a folder with no `file` in its state holds nothing of worth. */
  async createStore(content: Content, facts: FileFacts): Promise<Store> {
    await this.removeData();
    const store = new Store(this.folder, content, false);
    this.state.file = facts;
    if (await this.save()) return store;
    store.close();
    throw diskError(this.out, this.saveFailure);
  }

  /** Forgets data that turned out to be wrong. */
  async clear(): Promise<void> {
    this.state.file = undefined;
    await this.removeData();
    await this.save();
  }

  async close(keep: boolean): Promise<void> {
    if (!this.unlock) return;
    await this.unlock().catch(() => undefined);
    if (!keep) await rm(this.folder, { recursive: true, force: true });
  }

  private async removeData(): Promise<void> {
    // The marks go first, so that a crash leaves none without its data.
    await this.remove((name) => name === MARKS_NAME);
    await this.remove((name) => name.startsWith(DATA_NAME));
  }

  private async remove(matches: (name: string) => boolean): Promise<void> {
    const names = (await readdir(this.folder)).filter(matches);
    for (const name of names) await rm(join(this.folder, name), { recursive: true, force: true });
  }
}
