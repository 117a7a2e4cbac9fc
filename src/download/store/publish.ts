import {
  linkSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { errorCode } from '../../base/errors.js';
import type { Content } from '../content.js';
import { numberedName } from '../names.js';
import { FileSet } from './file-set.js';
import { isFileInPlaceOf } from './links.js';

/** What a finished download is, and where it belongs. */
export interface Destination {
  out: string;
  name: string;
  content: Content;
  /** Of the whole file, for content with no piece hashes. */
  sha1: Buffer | undefined;
}

const isTaken = (path: string): boolean => lstatSync(path, { throwIfNoEntry: false }) !== undefined;

/** Undefined if there is nothing to be read there, as with a link that leads to itself. */
export function sizeOfFile(path: string): number | undefined {
  try {
    return statSync(path).size;
  } catch {
    return undefined;
  }
}

export type Naming = Pick<Destination, 'out' | 'name' | 'content'>;

function pathNumbered({ out, name, content }: Naming, number: number): string {
  return join(out, numberedName(name, number, content.isFolder));
}

/** What has the download's name, and each numbered one up to the first that is free. */
export function* takenPaths(naming: Naming): Generator<string> {
  for (let number = 1; isTaken(pathNumbered(naming, number)); number++) yield pathNumbered(naming, number);
}

/** The first path that is free for a folder of this name. */
export function freeFolder(out: string, name: string): string {
  for (let number = 1; ; number++) {
    const path = join(out, numberedName(name, number, true));
    if (!isTaken(path)) return path;
  }
}

async function holds(path: string, { content, sha1 }: Destination, signal: AbortSignal): Promise<boolean> {
  const files = new FileSet(path, content, 'read');
  try {
    for (const file of files.stored) {
      const stats = statSync(files.pathOf(file));
      if (!stats.isFile() || stats.size !== file.length) return false;
    }
    if (content.links.some((link) => isFileInPlaceOf(link, path))) return false;
    if (!content.pieceHashes) return sha1?.equals(await files.sha1(0, content.length, signal)) ?? false;
    for (let piece = 0; piece < content.pieceCount; piece++) {
      if (!(await files.isSound(piece, signal))) return false;
    }
    return true;
  } catch {
    signal.throwIfAborted();
    return false;
  } finally {
    files.close();
  }
}

/** The path of a finished copy, under the download's name or a numbered one. */
export async function findCopy(destination: Destination, signal: AbortSignal): Promise<string | undefined> {
  for (const path of takenPaths(destination)) if (await holds(path, destination, signal)) return path;
  return undefined;
}

/** Found by a trial at `scratch`, since the `fusefat` driver empties a folder that it renames. */
function renamesFolders(scratch: string): boolean {
  rmSync(scratch, { recursive: true, force: true });
  mkdirSync(join(scratch, 'old'), { recursive: true });
  writeFileSync(join(scratch, 'old', 'file'), '');
  renameSync(join(scratch, 'old'), join(scratch, 'new'));
  return readdirSync(join(scratch, 'new')).length > 0;
}

/** If this is cut short, the next run completes `to` as it would any earlier copy. */
function moveFileByFile(from: string, to: string): void {
  mkdirSync(to);
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    (entry.isDirectory() ? moveFileByFile : renameSync)(join(from, entry.name), join(to, entry.name));
  }
}

/** A hard link fails if the name was taken a moment ago, where a rename would replace the newcomer. */
function claimName(from: string, to: string): boolean {
  if (isTaken(to)) return false;
  try {
    linkSync(from, to);
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    // Any other error is from a file system that has no hard links.
    renameSync(from, to);
    return true;
  }
  // If the old name outlived a crash, the next run would undo the user's edits through it.
  unlinkSync(from);
  return true;
}

/** Gives verified data the first name that is free. A folder is always a new one, so no link in `out` is followed. */
export function publish(dataPath: string, destination: Destination): string {
  if (destination.content.isFolder) {
    const move = renamesFolders(`${dataPath}-trial`) ? renameSync : moveFileByFile;
    const path = freeFolder(destination.out, destination.name);
    move(dataPath, path);
    return path;
  }
  for (let number = 1; ; number++) {
    const path = pathNumbered(destination, number);
    if (claimName(dataPath, path)) return path;
  }
}
