import { errorCode, errorMessage, errorReason, UserError } from '../../base/errors.js';

const NOT_ALLOWED = 'choose a folder that you may write to with --out';
const REMEDIES: Record<string, string> = {
  EACCES: NOT_ALLOWED,
  EPERM: NOT_ALLOWED,
  EROFS: NOT_ALLOWED,
  EEXIST: '--out must name a folder',
  ENOTDIR: '--out must name a folder',
  EFBIG: 'the disk or ulimit -f allows no file this large: choose another disk with --out',
  ENAMETOOLONG: 'choose a folder with a shorter path with --out',
  EIO: 'check the disk and its cable, then run the same command to resume',
  ENOENT: 'if the disk was taken out, put it back and run the same command to resume',
};

/** Our own disk failed. No source is to blame, so the download stops. */
export function diskError(folder: string, cause: unknown): UserError {
  if (cause instanceof UserError) return cause;
  // A state file that could not be saved gives only the text of its error.
  const reason = errorReason(cause);
  const code = errorCode(cause) ?? /\bE[A-Z]+\b/.exec(reason)?.[0] ?? '';
  if (code === 'ENOSPC' || code === 'EDQUOT') {
    return new UserError(`the disk that holds ${folder} is full: free some space, then run the same command to resume`);
  }
  return new UserError(
    `cannot write to ${folder}: ${REMEDIES[code] ? `${reason}; ${REMEDIES[code]}` : errorMessage(cause)}`,
  );
}
