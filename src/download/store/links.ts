import { lstatSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { errorCode } from '../../base/errors.js';
import type { ContentLink } from '../content.js';

/**
 * Makes a torrent's links under `root`, once nothing more will be written there. Each is relative, and leads straight to
 * a file or folder of the torrent. One that cannot be made is left out, and `missingLinks` tells of it.
 */
export function makeLinks(links: readonly ContentLink[], root: string): void {
  for (const link of links) {
    const path = join(root, ...link.path);
    mkdirSync(dirname(path), { recursive: true });
    rmSync(path, { force: true });
    try {
      if (link.target) symlinkSync(relative(dirname(path), join(root, ...link.target)) || '.', path);
    } catch (error) {
      // FAT has no links, and Windows lets few users make them.
      if (!/EPERM|ENOTSUP|ENOSYS|EACCES/.test(errorCode(error) ?? '')) throw error;
    }
  }
}

const statsOf = ({ path }: ContentLink, root: string): ReturnType<typeof lstatSync> =>
  lstatSync(join(root, ...path), { throwIfNoEntry: false });

export const isFileInPlaceOf = (link: ContentLink, root: string): boolean =>
  statsOf(link, root)?.isSymbolicLink() === false;

/** A line for the user about each link that a finished download lacks. */
export function missingLinks(links: readonly ContentLink[], root: string): string[] {
  return links
    .filter((link) => !statsOf(link, root))
    .map(({ path, target }) => {
      const reason = target
        ? `it could not be made here, and leads to ${target.join('/')}`
        : 'it leads to nothing in the torrent';
      return `the symbolic link ${path.join('/')} was left out: ${reason}`;
    });
}
