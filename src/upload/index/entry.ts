import { compareStamps, type Stamp } from './stamp.js';

export const SKIP_REASONS = [
  'hidden',
  'private',
  'trash',
  'unfinished',
  'system',
  'excluded',
  'dataFolder',
  'ownFile',
  'linkOutside',
  'notAFile',
  'badName',
  'unreadable',
  'growing',
] as const;
export type SkipReason = (typeof SKIP_REASONS)[number];

/** A file is `away` when its hashes are known but no scan has it in sight, and `waiting` when it is yet to be hashed. */
export const STATES = ['away', 'folder', 'waiting', 'offered', ...SKIP_REASONS] as const;
export type State = (typeof STATES)[number];

/** What is stored of a file. The hashes are in base 32. */
export interface Hashes {
  /** Of the file that they belong to. */
  stamp: Stamp;
  sha1: string;
  tigerRoot?: string;
  /** The number in `/get/INDEX/NAME`. */
  index: number;
  /** Its first bytes show that it is not for strangers. */
  content?: 'private' | 'ownFile';
  /** Kept through a rename or a chmod, which could have hidden an edit. It is read again when it is first asked for. */
  unchecked?: true;
  /** The day since 1970 on which a scan first missed it. */
  goneSince?: number;
}

/** One name in a shared folder. */
export interface Entry {
  /** The share's root and the path within it, so each link to a file has an entry of its own. */
  path: string;
  state: State;
  /** Its place in the list of shares. One that is away has none. */
  share?: number;
  /** With every link resolved, if that differs from `path`. */
  realPath?: string;
  /** At the last look. For a folder, before it was last listed. */
  stamp?: Stamp;
  /** When a growing file last changed, on the node's clock. */
  changedAt?: number;
  hashes?: Hashes;
}

export type OfferedEntry = Entry & { state: 'offered'; share: number; stamp: Stamp; hashes: Hashes };

export const isOffered = (entry: Entry | undefined): entry is OfferedEntry => entry?.state === 'offered';

/** Why a file is to be read, the most urgent first. */
export const NEEDS = ['hash', 'check', 'tree'] as const;
export type Need = (typeof NEEDS)[number];

export function needOf(entry: Entry | undefined): Need | undefined {
  if (!isOffered(entry)) return entry?.state === 'waiting' ? 'hash' : undefined;
  if (compareStamps(entry.hashes.stamp, entry.stamp) !== 'same') return 'check';
  return entry.hashes.tigerRoot === undefined ? 'tree' : undefined;
}
