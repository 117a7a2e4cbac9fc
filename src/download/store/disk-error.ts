import { errorCode, errorMessage, UserError } from '../../base/errors.js';

const FULL = /ENOSPC|EDQUOT/;

/** Our own disk failed. No source is to blame, so the download stops. */
export function diskError(folder: string, cause: unknown): UserError {
  if (cause instanceof UserError) return cause;
  return new UserError(
    FULL.test(errorCode(cause) ?? errorMessage(cause))
      ? `the disk that holds ${folder} is full: free some space, then run the same command to resume`
      : `cannot write to ${folder}: ${errorMessage(cause)}`,
  );
}
