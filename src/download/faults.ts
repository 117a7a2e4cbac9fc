// What a source's failure means, for the user and for the next try.
import { errorCode, errorCodes, errorReason, errorRemedy } from '../base/errors.js';

const FAULT_NAMES: Record<string, string> = {
  ECONNREFUSED: 'refused the connection',
  ECONNRESET: 'closed the connection',
  EPIPE: 'closed the connection',
  EHOSTUNREACH: 'cannot be reached',
  ENETUNREACH: 'cannot be reached',
  ENOTFOUND: 'has a name that does not resolve',
  EAI_AGAIN: 'has a name that does not resolve',
};

/** What a machine meets while it has no network. A refusal is not among them, since it is an answer. */
const NO_NETWORK = /^(E(HOST|NET)(UNREACH|DOWN)|ETIMEDOUT|ENOTFOUND|EAI_\w+|EADDRNOTAVAIL|EPERM|EACCES)$/;

export interface Fault {
  /** Completes a sentence that starts with the source's name. */
  trouble: string | undefined;
  remedy?: string | undefined;
  /** Nothing came back, so it may be our own network that is down. */
  unreachable?: boolean;
}

export const NO_FAULT: Fault = { trouble: undefined, remedy: undefined, unreachable: false };

export const isUnreachable = (failure: unknown): boolean =>
  (failure as Partial<Fault>).unreachable === true || errorCodes(failure).some((code) => NO_NETWORK.test(code));

/** Gives an error the advice that is printed if the download fails. */
export const withRemedy = <Failure extends Error>(error: Failure, remedy: string | undefined): Failure =>
  Object.assign(error, { remedy });

export function faultOf(failure: unknown): Fault {
  return {
    trouble: FAULT_NAMES[errorCode(failure) ?? ''] ?? errorReason(failure),
    remedy: (failure as { remedy?: string }).remedy ?? errorRemedy(failure),
    // It stays set through the faults that follow, since a network that comes back breaks a few connections.
    ...(isUnreachable(failure) && { unreachable: true }),
  };
}
