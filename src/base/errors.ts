/** A failure that the user can act on. Its message is printed as one line, with no stack trace, and the exit code is 1. */
export class UserError extends Error {
  readonly exitCode: number = 1;
}

/** A wrong flag, setting or argument. */
export class UsageError extends UserError {
  override readonly exitCode: number = 2;
}

const CHECK_NETWORK = "check this machine's network connection";
const MORE_DESCRIPTORS = 'raise the limit on open files, with ulimit -n or LimitNOFILE';
const FREE_SPACE = 'free some space on that disk';
const TRUST_ISSUER = 'if you trust its issuer, name that certificate in NODE_EXTRA_CA_CERTS';

/** By error code. Node explains the errors of files, but gives only a code for those of the network. */
const MEANINGS: Record<string, string> = {
  ECONNREFUSED: 'nothing listens there',
  ECONNRESET: 'the other side broke the connection off',
  ETIMEDOUT: 'no answer in time',
  EHOSTUNREACH: 'no route to the host',
  ENETUNREACH: 'no route to its network',
  ENETDOWN: 'the network is down',
  EADDRNOTAVAIL: 'this machine lacks the address',
  EMFILE: 'too many open files',
  ENFILE: 'too many open files in the system',
};

const REMEDIES: Record<string, string> = {
  ECONNREFUSED: 'check the port, and that the server runs',
  EHOSTUNREACH: 'check the address, and that the host is up',
  ENETUNREACH: CHECK_NETWORK,
  ENETDOWN: CHECK_NETWORK,
  ENOTFOUND: 'check the spelling of the name',
  EAI_AGAIN: `${CHECK_NETWORK} and its name server`,
  EMFILE: MORE_DESCRIPTORS,
  ENFILE: 'close other programs, or raise fs.file-max',
  ENOSPC: FREE_SPACE,
  EDQUOT: `${FREE_SPACE}, or raise this user's quota`,
  EROFS: 'choose a folder on a disk that can be written',
  CERT_HAS_EXPIRED: "check this machine's date",
  CERT_NOT_YET_VALID: "check this machine's date",
  DEPTH_ZERO_SELF_SIGNED_CERT: TRUST_ISSUER,
  SELF_SIGNED_CERT_IN_CHAIN: TRUST_ISSUER,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: TRUST_ISSUER,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: TRUST_ISSUER,
};

/** The reason and, where one is known, the remedy. Never empty. */
export function errorMessage(error: unknown): string {
  if (isWorded(error)) return error.message;
  const [reason, remedy] = [errorReason(error), errorRemedy(error)];
  return remedy && !reason.includes(remedy) ? `${reason}; ${remedy}` : reason;
}

/** What went wrong, with its causes, for a caller that has a remedy of its own. Never empty. */
export function errorReason(error: unknown): string {
  if (isWorded(error)) return error.message;
  let reason = '';
  for (const part of withCauses(error)) {
    const words = ownWords(part);
    const separator = part === causeOf(error) ? ': ' : ', ';
    if (!reason.includes(words)) reason += reason ? separator + words : words;
  }
  return reason || (error instanceof Error ? error.name : 'an unknown error');
}

export function errorRemedy(error: unknown): string | undefined {
  return errorCodes(error)
    .map((code) => REMEDIES[code])
    .find(Boolean);
}

/** The system's name for an error, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** The codes of an error and of all its causes, outermost first. */
export function errorCodes(error: unknown): string[] {
  return [...withCauses(error)].flatMap((part) => errorCode(part) ?? []);
}

/** Its message was written for the user, and says what its cause says. */
const isWorded = (error: unknown): error is UserError => error instanceof UserError && error.message !== '';

const causeOf = (error: unknown): unknown => (error instanceof Error ? error.cause : undefined);

function withCauses(error: unknown, found = new Set<unknown>()): Set<unknown> {
  if (error === undefined || error === null || found.has(error)) return found;
  found.add(error);
  if (error instanceof AggregateError) for (const part of error.errors) withCauses(part, found);
  return withCauses(causeOf(error), found);
}

function ownWords(error: unknown): string {
  if (!(error instanceof Error)) return String(error).trim();
  const code = errorCode(error) ?? '';
  const meaning = MEANINGS[code];
  const { syscall } = error as NodeJS.ErrnoException;
  if (meaning && error.message.startsWith(`${syscall} ${code}`)) return `${meaning} (${code})`;
  return error.message.trim() || (error instanceof AggregateError ? '' : code);
}
