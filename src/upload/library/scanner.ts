import { constants, type Dir } from 'node:fs';
import { access, lstat, opendir, realpath } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import type { Clock } from '../../base/clock.js';
import { errorCode } from '../../base/errors.js';
import { nextTurn } from '../../base/next-turn.js';
import type { Entries } from '../index/entries.js';
import type { Entry, SkipReason } from '../index/entry.js';
import { changedMsOf, compareStamps, type Stamp } from '../index/stamp.js';
import { type Facts, factsOf } from './facts.js';
import { judgeFile } from './judge.js';
import type { Rules } from './rules.js';
import { ScanThread } from './scan-thread.js';
import { prefixOf, type Share, stepsWithin } from './shares.js';

/** So many entries are dealt with in one turn. */
const BATCH = 100;
export const ENTRIES_PER_TURN = 200;
/** Time stamps are coarse, so a folder that changed this lately may change again and keep its stamp. */
const STAMP_GRAIN_MS = 3000;
/** aria2 downloads a file under its final name, with this file beside it. */
const UNFINISHED_MARK = '.aria2';

/** Errors that say nothing about the file. */
const PASSING_FAULTS = /^E(MFILE|NFILE|NOMEM|AGAIN|STALE|NOTCONN|TIMEDOUT|HOSTDOWN|HOSTUNREACH|NETUNREACH)$/;
export const isPassing = (error: unknown): boolean => PASSING_FAULTS.test(errorCode(error) ?? '');
const isGone = (error: unknown): boolean => ['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? '');

/** A `full` look goes into every folder. A `quick` one goes into those that changed, and waits until a file is whole. */
export type Look = 'full' | 'quick';

export interface ScannerParts {
  share: Share;
  shares: readonly Share[];
  entries: Entries;
  rules: Rules;
  clock: Clock;
  signal: AbortSignal;
  /** Hears of each file that was looked at, changed or not. */
  onFile(row: number, entry: Entry): void;
  /** `error` is given when the owner would want to know. */
  onSkip(reason: SkipReason, path: string, error?: unknown): void;
  /** The entry has been left as it was. */
  onFault(error: unknown): void;
}

interface Found extends Facts {
  realPath: string;
  isLink: boolean;
}

/** A folder that is to be listed, with the stamp that it gets afterwards. */
interface Listing {
  path: string;
  realPath: string;
  stamp: Stamp | undefined;
}

/** Brings one share's entries in line with its disk. Each step is complete in itself, so looks may overlap. */
export class Scanner {
  private readonly thread: ScanThread;

  constructor(private readonly parts: ScannerParts) {
    this.thread = new ScanThread(parts.share.disk, parts.signal);
  }

  /** Looks at one path, and goes into it if it is a folder. */
  async look(path: string, look: Look): Promise<void> {
    const listing = await this.examine(path, look);
    await this.descend(listing ? [listing] : [], look);
  }

  /** A quick look at each of these entries that is of this share. */
  async lookAgain(some: Iterable<Entry | undefined>): Promise<void> {
    for (const batch of inBatches(some)) {
      if (this.parts.signal.aborted) return;
      const own = batch.filter((entry): entry is Entry => entry?.share === this.parts.share.number);
      if (own.length === 0) await nextTurn();
      const facts = await this.thread.factsAt(own.map(({ path }) => path));
      for (const [n, { path, state, stamp }] of own.entries()) {
        if (state === 'folder' && stamp !== undefined && stamp === facts[n]?.stamp) continue;
        const listing = await this.examine(path, 'quick', facts[n]);
        if (listing) await this.descend([listing], 'quick');
      }
    }
  }

  /** Marks all that lies in a folder as away. Their hashes are kept. */
  async emptyOut(folder: string): Promise<void> {
    const { entries, signal } = this.parts;
    let done = 0;
    for (let folders = [folder], next = folders.pop(); next !== undefined; next = folders.pop()) {
      for (const { path, state, hashes } of this.entriesIn(next)) {
        if (state === 'folder') folders.push(path);
        entries.put({ path, state: 'away', hashes });
        if (++done % ENTRIES_PER_TURN === 0) await nextTurn();
        if (signal.aborted) return;
      }
    }
  }

  /** What the folder holds at this call, each as it is when its turn comes. */
  entriesIn(folder: string): Iterable<Entry> {
    const { entries, share } = this.parts;
    const rows = entries.rowsIn(folder);
    return (function* () {
      for (const row of rows) {
        const entry = entries.at(row);
        if (entry?.share === share.number && entry.path !== folder && dirname(entry.path) === folder) yield entry;
      }
    })();
  }

  private async descend(pending: Listing[], look: Look): Promise<void> {
    const visit = async (paths: string[]): Promise<void> => {
      const facts = paths.length > 0 ? await this.thread.factsAt(paths) : [];
      for (const [n, path] of paths.entries()) {
        const listing = await this.examine(path, look, facts[n]);
        if (listing) pending.push(listing);
      }
    };
    for (let listing = pending.pop(); listing && !this.parts.signal.aborted; listing = pending.pop()) {
      try {
        await this.list(listing, visit);
      } catch (error) {
        await this.fail(listing.path, error);
      }
    }
  }

  /** New names come first, so that a new file in a huge folder does not wait for all the old ones. */
  private async list({ path, realPath, stamp }: Listing, visit: (paths: string[]) => Promise<void>): Promise<void> {
    const { entries, share, signal } = this.parts;
    const known = this.entriesIn(path);
    const badNames = new Set<string>();
    for await (const names of this.namesIn(realPath)) {
      const children = names.sort().map((name) => prefixOf(path) + name);
      await visit(children.filter((child) => entries.get(child)?.share !== share.number));
      if (signal.aborted) return;
      // Node reads a name in another encoding with U+FFFD in it, and then cannot find that name.
      for (const child of children.filter((_, n) => names[n]!.includes('\uFFFD'))) {
        if (!['away', 'badName'].includes(entries.get(child)?.state ?? 'away')) continue;
        badNames.add(child);
        await this.skip(child, 'badName', new Error('its name is not UTF-8'));
      }
    }
    for (const batch of inBatches(known)) {
      if (signal.aborted) return;
      await visit(batch.map((child) => child.path).filter((child) => !badNames.has(child)));
    }
    const folder = entries.get(path);
    if (folder?.state === 'folder') entries.put({ ...folder, stamp });
  }

  /** In batches, since a folder may have a million. */
  private async *namesIn(folder: string): AsyncGenerator<string[]> {
    const { disk } = this.parts.share;
    const all = await this.thread.namesIn(folder, BATCH);
    if (all) {
      yield all;
      return;
    }
    const directory = await disk.run(() => opendir(folder, { bufferSize: BATCH }));
    try {
      for (let isLast = false; !isLast;) {
        const names = await disk.run(() => readNames(directory));
        isLast = names.length < BATCH;
        yield names;
      }
    } finally {
      await disk.run(() => directory.close());
    }
  }

  /** `fetched` spares a call to the disk, unless the path needs more than one. */
  private async examine(path: string, look: Look, fetched?: Facts | null): Promise<Listing | undefined> {
    const { share, shares, entries, signal } = this.parts;
    if (signal.aborted || shares.some((other) => other.root === path && other !== share)) return undefined;
    try {
      const folderOf = (): Entry | undefined =>
        path === share.root ? { path, state: 'folder' } : entries.get(dirname(path));
      let [folder, known] = [folderOf(), entries.get(path)];
      const realPath = folder?.realPath === undefined ? path : prefixOf(folder.realPath) + basename(path);
      let found: Found;
      if (fetched && fetched.kind !== 'link' && !mayBeUnreadable(known, fetched)) {
        found = { ...fetched, realPath, isLink: false };
      } else {
        found = await share.disk.run(() => find(realPath, known));
        // Another look may have got further meanwhile, or found that the folder is gone.
        [folder, known] = [folderOf(), entries.get(path)];
      }
      return folder?.state === 'folder' && !signal.aborted ? await this.record(path, known, found, look) : undefined;
    } catch (error) {
      await this.fail(path, error);
      return undefined;
    } finally {
      const marked = path.endsWith(UNFINISHED_MARK) && path.slice(0, -UNFINISHED_MARK.length);
      if (marked && entries.get(marked)?.share === share.number) await this.examine(marked, look);
    }
  }

  private async record(path: string, known: Entry | undefined, found: Found, look: Look): Promise<Listing | undefined> {
    const { share, entries, rules, clock } = this.parts;
    const { stamp, kind } = found;
    const base = { path, share: share.number, realPath: found.realPath === path ? undefined : found.realPath };
    const reason = path === share.root ? undefined : this.reasonToSkip(path, found);
    if (reason) return void (await this.skip(path, reason));
    if (kind === 'folder') {
      const isKnown = known?.state === 'folder' && known.realPath === base.realPath;
      if (!isKnown) entries.put({ ...base, state: 'folder', hashes: known?.hashes });
      if (look === 'quick' && isKnown && known.stamp === stamp) return undefined;
      const isFresh = Math.abs(Date.now() - changedMsOf(stamp)) < STAMP_GRAIN_MS;
      return { path, realPath: found.realPath, stamp: isFresh ? undefined : stamp };
    }
    const judged = judgeFile(entries, known, { stamp, now: clock.now(), waitsUntilWhole: look === 'quick' });
    const byContent = judged.state === 'offered' ? rules.reasonForContent(judged.hashes?.content) : undefined;
    // What a doubtful file held before says nothing about what it holds now.
    const isDoubtful = byContent && compareStamps(judged.hashes!.stamp, stamp) !== 'same';
    const entry: Entry = { ...base, stamp, ...judged, state: isDoubtful ? 'waiting' : (byContent ?? judged.state) };
    this.parts.onFile(entries.put(entry), entry);
    if (known?.state === 'folder') await this.emptyOut(path);
    return undefined;
  }

  private reasonToSkip(path: string, found: Found): SkipReason | undefined {
    const { realPath, kind, isLink } = found;
    const { share, entries, rules } = this.parts;
    const reason = rules.reasonToSkip(share, path, realPath, found);
    if (reason) return reason;
    if (kind === 'file') return rules.skipsUnfinished && entries.get(path + UNFINISHED_MARK) ? 'unfinished' : undefined;
    // Through links behind links, a dozen folders that name each other have a billion paths.
    const mayLoop = isLink && (entries.get(dirname(path))?.realPath !== undefined || stepsWithin(realPath, path));
    return kind !== 'folder' || mayLoop ? 'notAFile' : undefined;
  }

  private async skip(path: string, reason: SkipReason, error?: unknown): Promise<void> {
    const { entries, share } = this.parts;
    const known = entries.get(path);
    if (known?.state === reason) return;
    entries.put({ path, state: reason, share: share.number, hashes: known?.hashes });
    this.parts.onSkip(reason, path, error);
    if (known?.state === 'folder') await this.emptyOut(path);
  }

  private async fail(path: string, error: unknown): Promise<void> {
    const { entries } = this.parts;
    if (isPassing(error)) return this.parts.onFault(error);
    if (error instanceof DanglingLink || !isGone(error)) return this.skip(path, 'unreadable', error);
    const known = entries.get(path);
    entries.put({ path, state: 'away', hashes: known?.hashes });
    if (known?.state === 'folder') await this.emptyOut(path);
  }
}

class DanglingLink extends Error {}

async function readNames(directory: Dir): Promise<string[]> {
  const names: string[] = [];
  for (let next; names.length < BATCH && (next = await directory.read());) names.push(next.name);
  return names;
}

function* inBatches<Item>(items: Iterable<Item>): Generator<Item[]> {
  let batch: Item[] = [];
  for (const item of items) {
    if (batch.push(item) < BATCH) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

/** A hash survives a chmod, but that may have been meant to take the file off offer. */
function mayBeUnreadable(known: Entry | undefined, { stamp }: Facts): boolean {
  if (known?.state === 'unreadable') return true;
  return known?.hashes !== undefined && compareStamps(known.hashes.stamp, stamp) !== 'same';
}

async function find(path: string, known: Entry | undefined): Promise<Found> {
  let [realPath, facts] = [path, factsOf(await lstat(path, { bigint: true }))];
  const isLink = facts.kind === 'link';
  if (isLink) {
    realPath = await realpath(path).catch((error: unknown) => {
      throw isGone(error) ? new DanglingLink('it is a link that leads nowhere') : error;
    });
    facts = factsOf(await lstat(realPath, { bigint: true }));
  }
  if (mayBeUnreadable(known, facts)) await access(realPath, constants.R_OK);
  return { ...facts, realPath, isLink };
}
