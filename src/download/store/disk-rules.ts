// Which names a disk takes is found by trying, since any system can mount any file system.
import { randomBytes } from 'node:crypto';
import { closeSync, mkdirSync, openSync, rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { errorCode, UserError } from '../../base/errors.js';
import type { Content } from '../content.js';
import { MAX_STEP_BYTES, UNSAFE_ON_WINDOWS, USUAL_DISK, type DiskRules } from '../names.js';

/** Names that show each kind of refusal, and what must then be replaced. */
const REFUSALS: [samples: string[], pattern: RegExp][] = [
  [['b:?', 'aux', 'c.', 'd '], UNSAFE_ON_WINDOWS],
  [['e\u{1f3b5}'], /[\u{10000}-\u{10ffff}]/gu],
  [['fé日'], /[^ -~]/gu],
];
/** These say nothing of the name. */
const DISK_TROUBLE = /^(ENOSPC|EDQUOT|EMFILE|ENFILE|EROFS)$/;
/** What `statfs` calls FAT, on which no file reaches 4 GiB. exFAT has another number. */
const FAT = { type: 0x4d44, limit: 2 ** 32 };

/** Makes `out` if need be. Where nothing can be written the platform's rules stand in, and the download says why. */
export function rulesOfDisk(out: string): DiskRules {
  const folder = join(out, `.osqh-probe-${randomBytes(4).toString('hex')}`);
  try {
    mkdirSync(folder, { recursive: true });
    try {
      return probe((name) => canMake(join(folder, name)));
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  } catch {
    return USUAL_DISK;
  }
}

/** `make` makes a file, and is false if the disk refuses the name or takes it for one that is there. */
export function probe(make: (name: string) => boolean): DiskRules {
  if (!make('a')) return USUAL_DISK;
  const areAlike = (one: string, other: string): boolean => make(one) && !make(other);
  // Linux takes `g.` on FAT, and drops the dot.
  const dropsDots = areAlike('g', 'g.');
  const refused = REFUSALS.filter(
    ([samples, pattern]) =>
      USUAL_DISK.refused.includes(pattern) || (dropsDots && pattern === UNSAFE_ON_WINDOWS) || !samples.every(make),
  );
  let [maxBytes, tooLong] = [1, MAX_STEP_BYTES + 1];
  for (let bytes = MAX_STEP_BYTES; bytes > maxBytes; bytes = (maxBytes + tooLong) >> 1) {
    if (make('x'.repeat(bytes))) maxBytes = bytes;
    else tooLong = bytes;
  }
  return {
    refused: refused.map(([, pattern]) => pattern),
    folds: areAlike('h', 'H') || areAlike('i\u00e9', 'ie\u0301'),
    maxBytes,
  };
}

function canMake(path: string): boolean {
  try {
    closeSync(openSync(path, 'wx'));
    return true;
  } catch (error) {
    if (DISK_TROUBLE.test(errorCode(error) ?? '')) throw error;
    return false;
  }
}

/** Says before the first byte what the disk would say after four thousand million. */
export function refuseIfTooLarge(out: string, { files }: Content): void {
  if (files.some(({ length }) => length >= FAT.limit) && statfsSync(out).type === FAT.type) {
    throw new UserError(`the FAT disk that holds ${out} takes no file of 4 GiB or more: choose another with --out`);
  }
}
