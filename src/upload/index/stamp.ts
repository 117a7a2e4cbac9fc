import type { BigIntStats } from 'node:fs';

/**
 * What a file's metadata says of its content, as `SIZE:MTIME:CTIME:INODE:ACCESS`. The times are in nanoseconds, and
 * `ACCESS` is the mode, the owner and the number of links. A stamp from `hashes.json` ends after `CTIME`.
 */
export type Stamp = string;

export function stampOf(stats: BigIntStats): Stamp {
  const { ino, mode, uid, gid, nlink } = stats;
  return `${shortStampOf(stats)}:${ino}:${mode}.${uid}.${gid}.${nlink}`;
}

export function shortStampOf({ size, mtimeNs, ctimeNs }: Pick<BigIntStats, 'size' | 'mtimeNs' | 'ctimeNs'>): Stamp {
  return `${size}:${mtimeNs}:${ctimeNs}`;
}

export const isStamp = (value: unknown): value is Stamp =>
  typeof value === 'string' && /^\d{1,16}:-?\d{1,30}:-?\d{1,30}(:[-\d.]{1,80}){0,2}$/.test(value);

export const sizeOf = (stamp: Stamp): number => parseInt(stamp);
export const modifiedMsOf = (stamp: Stamp): number => Number(stamp.split(':', 2)[1]!.slice(0, -6)) || 0;
export const changedMsOf = (stamp: Stamp): number => Number(stamp.split(':', 3)[2]) / 1e6;

/** What a rename leaves alone. */
export function identityOf(stamp: Stamp): string | undefined {
  const [size, modified, , inode] = stamp.split(':');
  return inode && `${size}:${modified}:${inode}`;
}

/**
 * Nothing can keep a file's change time, so with that the bytes are the `same`. It is `relabelled` when a chmod, chown
 * or hard link explains the new change time, or only the inode differs. It is `doubtful` when only reading can tell, as after `touch`, a restored
 * backup, or a tag editor that puts the modification time back.
 */
export function compareStamps(before: Stamp, after: Stamp): 'same' | 'relabelled' | 'doubtful' | 'resized' {
  if (before === after) return 'same';
  const [size, modified, changed, inode, access] = before.split(':');
  const [newSize, newModified, newChanged, newInode, newAccess] = after.split(':');
  if (size !== newSize) return 'resized';
  if (modified !== newModified) return 'doubtful';
  // Files that were unpacked together share their times. But FAT and SMB also give new inodes at each mount.
  if (changed === newChanged) return inode && newInode && inode !== newInode ? 'relabelled' : 'same';
  return inode === newInode && access !== newAccess ? 'relabelled' : 'doubtful';
}
