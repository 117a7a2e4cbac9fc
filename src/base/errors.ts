/** A failure that the user can act on. Its message is printed as one line, with no stack trace, and the exit code is 1. */
export class UserError extends Error {
  readonly exitCode: number = 1;
}

/** A wrong flag, setting or argument. */
export class UsageError extends UserError {
  override readonly exitCode: number = 2;
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The system's name for an error, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}
