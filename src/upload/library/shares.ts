import { opendir, realpath } from 'node:fs/promises';
import { basename, isAbsolute, relative, resolve, sep } from 'node:path';
import { errorCode, errorMessage, UsageError } from '../../base/errors.js';

export interface Share {
  /** The first part of its paths under `/files/`. */
  name: string;
  /** With every link resolved. */
  root: string;
}

const FOLDER_PROBLEMS: Record<string, string> = { ENOENT: 'no such folder', ENOTDIR: 'it is not a folder' };

/** The steps from `folder` down to `path`, or undefined when `path` lies outside it. */
export function stepsWithin(folder: string, path: string): string[] | undefined {
  const way = relative(folder, path);
  const steps = way === '' ? [] : way.split(sep);
  return steps[0] === '..' || isAbsolute(way) ? undefined : steps;
}

async function rootOf(folder: string): Promise<string> {
  try {
    const root = await realpath(folder);
    await (await opendir(root)).close();
    return root;
  } catch (error) {
    throw new UsageError(`cannot share ${folder}: ${FOLDER_PROBLEMS[errorCode(error) ?? ''] ?? errorMessage(error)}`);
  }
}

/** Checks the folders that the user named. Of two with one name, the second is called `NAME-2`. */
export async function resolveShares(folders: readonly string[], realDataDir: string | undefined): Promise<Share[]> {
  const shares: Share[] = [];
  for (const folder of folders) {
    const root = await rootOf(folder);
    if (realDataDir && stepsWithin(realDataDir, root)) {
      throw new UsageError(`cannot share ${folder}: the data folder ${realDataDir} is never served`);
    }
    if (shares.some((share) => share.root === root)) continue;
    const ownName = basename(resolve(folder)) || 'root';
    let name = ownName;
    for (let copy = 2; shares.some((share) => share.name === name); copy++) name = `${ownName}-${copy}`;
    shares.push({ name, root });
  }
  return shares;
}
