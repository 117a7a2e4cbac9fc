import { realpath, stat } from 'node:fs/promises';
import { basename, resolve, sep } from 'node:path';
import type { Clock } from '../../base/clock.js';
import { UsageError } from '../../base/errors.js';
import { within } from '../patience.js';
import { Disk, DiskCalls } from './disk.js';

/** The node's start waits no longer for a folder. */
const START_PATIENCE_MS = 1000;

export interface Share {
  /** Its place in the list of shares. */
  readonly number: number;
  /** The first part of its paths under `/files/`. */
  readonly name: string;
  /** As the operator gave it. */
  readonly folder: string;
  /** With every link resolved, once the folder has been found. */
  root: string;
  readonly disk: Disk;
}

/** What the paths in a folder start with. */
export const prefixOf = (folder: string): string => (folder.endsWith(sep) ? folder : folder + sep);

/** The steps from `folder` down to `path`, or undefined when `path` lies outside it. Both are absolute and normal. */
export function stepsWithin(folder: string, path: string): string[] | undefined {
  if (!path.startsWith(folder)) return undefined;
  if (path === folder) return [];
  const prefix = prefixOf(folder);
  return path.startsWith(prefix) ? path.slice(prefix.length).split(sep) : undefined;
}

/** Not `homedir`, which throws for a user without an account, as in many containers. */
export const homeFolder = (): string => process.env.HOME ?? process.env.USERPROFILE ?? '~';

/** What the folder is, if it holds far more than people mean to share. */
export function whyTooBroad(root: string): string | undefined {
  if (root === resolve(root, '..')) return 'a root folder';
  const isHome =
    stepsWithin(root, homeFolder()) !== undefined || /^(\/var|\/usr)?\/(root|(home|Users)(\/[^/]+)?)$/.test(root);
  return isHome ? 'a home folder' : undefined;
}

async function locate(folder: string): Promise<{ root: string; isFolder: boolean }> {
  const root = await realpath(folder);
  return { root, isFolder: (await stat(root)).isDirectory() };
}

/**
 * Refuses only what waiting cannot mend: a folder that is absent or slow is taken as it was written. Of two with one
 * name, the second is called `NAME-2`.
 */
export async function resolveShares(
  given: readonly string[],
  isInDataFolder: (path: string) => boolean,
  clock: Clock,
): Promise<Share[]> {
  const calls = new DiskCalls(given.length);
  const located = given.map(async (text) => {
    const [folder, disk] = [resolve(text), new Disk(calls, clock)];
    const found = await within(
      clock,
      START_PATIENCE_MS,
      disk.run(() => locate(folder)),
    ).catch(() => undefined);
    return { folder, disk, root: folder, isFolder: true, ...found };
  });
  const shares: Share[] = [];
  for (const { folder, root, isFolder, disk } of await Promise.all(located)) {
    if (!isFolder) throw new UsageError(`cannot share ${folder}: it is not a folder`);
    if (isInDataFolder(root)) throw new UsageError(`cannot share ${folder}: the data folder is never served`);
    if (shares.some((share) => share.root === root)) continue;
    const ownName = basename(folder) || 'root';
    let name = ownName;
    for (let copy = 2; shares.some((share) => share.name === name); copy++) name = `${ownName}-${copy}`;
    shares.push({ number: shares.length, name, folder, root, disk });
  }
  return shares;
}

/** The innermost share that a path lies in. A share within a share looks after its own files. */
export function shareOf(shares: readonly Share[], path: string): Share | undefined {
  let owner: Share | undefined;
  for (const share of shares) {
    if (share.root.length > (owner?.root.length ?? 0) && stepsWithin(share.root, path)) owner = share;
  }
  return owner;
}
