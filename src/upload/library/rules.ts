import { requirePackage } from '../../base/require-package.js';
import type { Settings } from '../../settings/declarations.js';
import type { Hashes, SkipReason } from '../index/entry.js';
import type { Facts } from './facts.js';
import type { OwnFiles } from './own-files.js';
import { isSystemPath, privateKindOf } from './private-files.js';
import { homeFolder, stepsWithin } from './shares.js';

/** Where a share lies: as the operator wrote it, and with its links resolved. */
export interface Roots {
  folder: string;
  root: string;
}

type Matcher = (path: string) => boolean;

function matcherOf(globs: string[]): Matcher {
  const picomatch = requirePackage('picomatch') as typeof import('picomatch');
  // A folder may really be called "Live (1999)", so only *, ?, brackets and braces are special.
  const plain = globs.map((glob) => glob.normalize().replace(/(?<!\\)[()|]/g, '\\$&'));
  const matches = picomatch(plain, { dot: true, nonegate: true, noextglob: true, flags: 'is' });
  return (path) => matches(path.normalize());
}

/** A pattern holds at any depth, unless it starts with a slash. That is the share's top, or the file system's. */
function compileExclusions(patterns: readonly string[]): { withinShare: Matcher; absolute: Matcher } {
  const globs = patterns.map((pattern) =>
    pattern
      .replace(/^\.\//, '/')
      .replace(/^~(?=\/)/, homeFolder)
      .replace(/(?<=.)\/+$/, ''),
  );
  return {
    withinShare: matcherOf(globs.map((glob) => (glob.startsWith('/') ? glob.slice(1) || '**' : `**/${glob}`))),
    absolute: matcherOf(globs.filter((glob) => glob.startsWith('/'))),
  };
}

/** Decides what is not served. */
export class Rules {
  private readonly excludes: ReturnType<typeof compileExclusions> | undefined;

  constructor(
    private readonly settings: Pick<Settings, 'shareExclude' | 'sharePrivate'>,
    readonly ownFiles: OwnFiles,
  ) {
    if (settings.shareExclude.length > 0) this.excludes = compileExclusions(settings.shareExclude);
  }

  /** The folders above `path` have passed. A link is also judged by each step to where it leads. */
  reasonToSkip(roots: Roots, path: string, realPath: string, facts: Facts): SkipReason | undefined {
    const isFolder = facts.kind === 'folder';
    const steps = stepsWithin(roots.root, path)!;
    const byName = this.judgeLastStep(roots, steps, isFolder);
    const realSteps = realPath === path ? [] : stepsWithin(roots.root, realPath);
    if (byName === 'hidden' || !realSteps) return byName ?? 'linkOutside';
    let reason: SkipReason | undefined = this.ownFiles.reasonToSkip(realPath, facts) ?? byName;
    for (let depth = 1; depth <= realSteps.length; depth++) {
      reason ??= this.judgeLastStep(roots, realSteps.slice(0, depth), isFolder || depth < realSteps.length);
    }
    return reason;
  }

  reasonForContent(content: Hashes['content']): SkipReason | undefined {
    return content === 'private' && this.settings.sharePrivate ? undefined : content;
  }

  get skipsUnfinished(): boolean {
    return !this.settings.sharePrivate;
  }

  private judgeLastStep({ folder, root }: Roots, steps: string[], isFolder: boolean): SkipReason | undefined {
    const name = steps.at(-1)!;
    if (name.startsWith('.')) return 'hidden';
    const { excludes } = this;
    const way = steps.join('/');
    const below = (top: string): string => `${top.replace(/\/$/, '')}/${way}`;
    if (isSystemPath(below(root))) return 'system';
    if (excludes && (excludes.withinShare(way) || [root, folder].map(below).some(excludes.absolute))) return 'excluded';
    return this.settings.sharePrivate ? undefined : privateKindOf(name, isFolder);
  }
}
