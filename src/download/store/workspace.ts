import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readdir, rename, rm, rmdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { UserError } from '../../base/errors.js';
import { silentLog } from '../../base/log.js';
import { StateFile } from '../../base/state-file.js';
import type { Content } from '../content.js';
import type { FileFacts } from '../file-facts.js';
import { isWorthAsking } from '../mirror/fresh-link.js';
import type { Plan } from '../plan.js';
import { diskError } from './disk-error.js';
import { refuseIfTooLarge } from './disk-rules.js';
import { claimFolder, type Claim } from './folder-claim.js';
import { leftoverIn, leftoversIn, type Leftover } from './leftovers.js';
import { SPOOL_PREFIX } from './spool.js';
import { STATE_FORMAT, type DownloadState } from './state.js';
import { DATA_NAME, MARKS_NAME, Store } from './store.js';

/** Before another try at a lock whose holder has gone without a word. */
const LOCK_PAUSE_MS = 20;

const folderOf = (out: string, identity: string): string =>
  join(out, `.osqh-${createHash('sha1').update(identity).digest('hex').slice(0, 16)}`);

/** The hidden folder in which an unfinished download lives. It is inside the output folder, so finishing is a rename. */
export class Workspace {
  state: DownloadState = { places: {} };
  loaded = false;
  /** For the user, while another run holds the folder. */
  status: string | undefined;
  readonly folder: string;
  private readonly file: StateFile<DownloadState>;
  private saveFailure: unknown;
  private claim: Claim | undefined;

  constructor(
    readonly out: string,
    private readonly plan: Pick<Plan, 'identity' | 'formerIdentity' | 'link'>,
    private readonly onLost: (error: UserError) => void,
  ) {
    this.folder = folderOf(out, plan.identity);
    const warn = (fields: { reason?: string }): void => void (this.saveFailure = fields.reason);
    this.file = new StateFile(join(this.folder, 'state.json'), STATE_FORMAT, { ...silentLog, warn });
  }

  get dataPath(): string {
    return join(this.folder, DATA_NAME);
  }

  get hasMarks(): boolean {
    return existsSync(join(this.folder, MARKS_NAME));
  }

  /** Waits for any other run of the same download, and gives the path of what that run saved, if it did. */
  async open(signal: AbortSignal): Promise<string | undefined> {
    const savedAs = await this.lock(signal).finally(() => (this.status = undefined));
    this.state = { ...((await this.file.load()) ?? this.state), link: this.plan.link };
    this.loaded = true;
    // A body of unknown size cannot be resumed.
    await this.remove((name) => name.startsWith(SPOOL_PREFIX));
    const former = folderOf(this.out, this.plan.formerIdentity ?? this.plan.identity);
    const begun = !this.state.file && former !== this.folder && leftoverIn(former);
    if (begun) await this.adopt(begun);
    return savedAs && savedAs === basename(savedAs) ? join(this.out, savedAs) : undefined;
  }

  /** What another link has left unfinished, if a reply to this one could prove that to be the same file. */
  findLeftover(): Leftover | undefined {
    const { link } = this.plan;
    return link && leftoversIn(this.out).find((other) => other.folder !== this.folder && isWorthAsking(other, link));
  }

  /** Moves a leftover's data here. False if another run is at work on it, or has been since it was found. */
  async adopt(leftover: Leftover): Promise<boolean> {
    const { wait, release } = await claimFolder(leftover.folder);
    try {
      if (wait) return false;
      if (!isDeepStrictEqual(leftoverIn(leftover.folder), leftover)) return false;
      await this.removeData();
      this.state.file = leftover.facts;
      if (!(await this.save())) throw diskError(this.out, this.saveFailure);
      // The marks go last, so that a crash leaves none here without its data.
      for (const name of [DATA_NAME, MARKS_NAME]) await rename(join(leftover.folder, name), join(this.folder, name));
      await rm(leftover.folder, { recursive: true, force: true });
      return true;
    } finally {
      release();
      // The claim makes the folder again if another run has just finished with it.
      if (!wait) await rmdir(leftover.folder).catch(() => undefined);
    }
  }

  save(): Promise<boolean> {
    return this.file.save(this.state);
  }

  /** Makes empty files. The state is saved last, so a folder with no `file` in its state holds nothing of worth. */
  async createStore(content: Content, facts: FileFacts): Promise<Store> {
    refuseIfTooLarge(this.out, content);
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

  /** A run that waits for this one hears of `savedAt`. */
  async close(keep: boolean, savedAt = ''): Promise<void> {
    // A folder that will not go is no reason to fail. The next run removes it.
    if (this.claim?.isKept() && !keep) await rm(this.folder, { recursive: true, force: true }).catch(() => undefined);
    this.claim?.release(basename(savedAt));
  }

  /** Gives the last word of the run that held the folder before. */
  private async lock(signal: AbortSignal): Promise<string> {
    const lost = new UserError(`${this.folder} was removed, or taken by another osqh: run the same command again`);
    for (let lastWord = ''; ;) {
      const claim = await claimFolder(this.folder, () => this.onLost(lost)).catch((error: unknown) => {
        throw diskError(this.out, error);
      });
      if (!claim.wait) {
        this.claim = claim;
        return lastWord;
      }
      this.status = 'waiting for another osqh that is downloading this';
      const word = await claim.wait(signal).finally(claim.release);
      if (word) lastWord = word;
      else await sleep(LOCK_PAUSE_MS);
    }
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
