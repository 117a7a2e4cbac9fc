import type { BigIntStats } from 'node:fs';
import { type Stamp, stampOf } from '../index/stamp.js';

/** What a scan needs of a file's metadata, in a form that is cheap to pass between threads. */
export interface Facts {
  kind: 'file' | 'folder' | 'link' | 'other';
  stamp: Stamp;
  /** The same under each of its names. */
  inode: string;
}

export function factsOf(stats: BigIntStats): Facts {
  const kind = stats.isFile() ? 'file' : stats.isDirectory() ? 'folder' : stats.isSymbolicLink() ? 'link' : 'other';
  return { kind, stamp: stampOf(stats), inode: `${stats.dev}:${stats.ino}` };
}
