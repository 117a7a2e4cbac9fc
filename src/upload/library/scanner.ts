import { lstat, readdir, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCode } from '../../base/errors.js';
import { fingerprintOf, type FoundFile } from './shared-file.js';
import { type Share, stepsWithin } from './shares.js';

export const SKIP_REASONS = ['hidden', 'dataFolder', 'linkOutside', 'notAFile', 'badName', 'unreadable'] as const;
export type SkipReason = (typeof SKIP_REASONS)[number];

export interface Scan {
  share: Share;
  realDataDir: string | undefined;
  signal: AbortSignal;
  onFile(file: FoundFile): void;
  /** `error` is given when the owner would want to know. */
  onSkip(reason: SkipReason, path: string, error?: unknown): void;
}

const isHidden = (name: string): boolean => name.startsWith('.');

/** Links are judged by where they lead. */
function reasonToSkip({ share, realDataDir }: Scan, realPath: string): SkipReason | undefined {
  const steps = stepsWithin(share.root, realPath);
  if (!steps) return 'linkOutside';
  if (realDataDir && stepsWithin(realDataDir, realPath)) return 'dataFolder';
  return steps.some(isHidden) ? 'hidden' : undefined;
}

async function visit(
  scan: Scan,
  path: string,
  webPath: string,
  ancestors: readonly string[],
  behindLink: boolean,
): Promise<void> {
  const name = webPath.slice(webPath.lastIndexOf('/') + 1);
  try {
    let stats = await lstat(path, { bigint: true });
    const realPath = stats.isSymbolicLink() ? await realpath(path) : path;
    const reason = reasonToSkip(scan, realPath);
    if (reason) return scan.onSkip(reason, path);
    const isLink = realPath !== path;
    if (isLink) stats = await lstat(realPath, { bigint: true });
    if (stats.isFile()) {
      const details = {
        size: Number(stats.size),
        modifiedMs: Number(stats.mtimeMs),
        fingerprint: fingerprintOf(stats),
      };
      return scan.onFile({ share: scan.share, webPath, name, realPath, ...details });
    }
    // Through links behind links, a dozen folders that name each other have a billion paths.
    const mayLoop = ancestors.includes(realPath) || (isLink && behindLink);
    if (!stats.isDirectory() || mayLoop) return scan.onSkip('notAFile', path);
    for (const child of (await readdir(realPath)).sort()) {
      if (scan.signal.aborted) return;
      if (isHidden(child)) scan.onSkip('hidden', join(realPath, child));
      else
        await visit(scan, join(realPath, child), `${webPath}/${child}`, [...ancestors, realPath], behindLink || isLink);
    }
  } catch (error) {
    // Node reads a name in another encoding with U+FFFD in it, and then cannot find that name.
    if (errorCode(error) === 'ENOENT' && name.includes('\uFFFD'))
      scan.onSkip('badName', path, new Error('its name is not UTF-8'));
    else scan.onSkip('unreadable', path, error);
  }
}

/** Finds the files that may be served. One disk call is pending at a time, which leaves the thread pool to others. */
export function scanShare(scan: Scan): Promise<void> {
  return visit(scan, scan.share.root, scan.share.name, [], false);
}
