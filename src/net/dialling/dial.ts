// The project's one way to open a TCP connection. Node's own way abandons an address after 250 ms, so it never reaches
// a slow server whose next address is dead. Here the attempts overlap, as in RFC 8305.
import { connect, type Socket } from 'node:net';
import type { Clock, Timer } from '../../base/clock.js';
import { errorCode, errorCodes, errorReason } from '../../base/errors.js';
import { type Endpoint, formatEndpoint, type HostPort } from '../../wire/address.js';
import { resolveAll, type ResolveOptions } from './resolve.js';

/** The head start of each address over the next. */
const STAGGER_MS = 250;
const CONNECT_TIMEOUT_MS = 10_000;

/** No route, no address to send from, a local firewall, no descriptors or memory, or no name server. */
const LOCAL_FAILURES = new Set([
  'ENETUNREACH',
  'ENETDOWN',
  'EADDRNOTAVAIL',
  'EPERM',
  'EACCES',
  'EMFILE',
  'ENFILE',
  'ENOBUFS',
  'ENOMEM',
  'EAI_AGAIN',
]);

export interface DialOptions {
  /** Real time if left out. */
  clock?: Pick<Clock, 'after'> | undefined;
  /** For each address. */
  timeoutMs?: number | undefined;
  /** Ends the dialling, with the signal's reason. It has no hold on a socket that has connected. */
  signal?: AbortSignal | undefined;
  /** Starts the call to one address, for a caller that needs options of its own. */
  open?: ((target: Endpoint) => Socket) | undefined;
}

export interface Dialled {
  /** An error on it does not end the process. */
  socket: Socket;
  target: Endpoint;
}

/** No address took the call. The message has each one's reason, and `code` is that of the one which got furthest. */
export class DialError extends Error {
  readonly code: string | undefined;

  constructor(failures: readonly { target: Endpoint; error: unknown }[]) {
    const named = failures.map(({ target, error }) => `${errorReason(error)} at ${formatEndpoint(target)}`);
    super(failures.length === 1 ? errorReason(failures[0]!.error) : named.join(', '));
    this.code = errorCode((failures.find(({ error }) => !isLocalFailure(error)) ?? failures[0])?.error);
  }
}

/** Whether the fault lies with this machine or its line. The other side then knows nothing of the call. */
export function isLocalFailure(error: unknown): boolean {
  return errorCodes(error).some((code) => LOCAL_FAILURES.has(code));
}

/** Looks the host up, and connects to whichever of its addresses answers first. */
export async function dial(host: HostPort, options: DialOptions & ResolveOptions = {}): Promise<Dialled> {
  return dialAddresses(await unlessAborted(resolveAll(host, options), options.signal), options);
}

/** Like `dial`, for at least one address that is known already. */
export async function dialAddresses(targets: readonly Endpoint[], options: DialOptions = {}): Promise<Dialled> {
  const { clock = REAL_TIME, timeoutMs = CONNECT_TIMEOUT_MS, signal } = options;
  const open = options.open ?? (({ ip, port }) => connect({ host: ip, port }));
  signal?.throwIfAborted();
  const waiting = [...targets];
  const failures: { target: Endpoint; error: unknown }[] = [];
  /** The calls under way, each with its deadline. */
  const calls = new Map<Socket, Timer>();
  let stagger: Timer | undefined;

  const race = new Promise<Dialled>((resolve, reject) => {
    const callNext = (): void => {
      stagger?.cancel();
      const target = waiting.shift();
      if (!target) return calls.size === 0 ? reject(new DialError(failures)) : undefined;
      const socket = open(target);
      const end = (): boolean => (calls.get(socket)?.cancel(), calls.delete(socket));
      socket.on('error', (error) => {
        if (!end()) return;
        failures.push({ target, error });
        callNext();
      });
      socket.once('connect', () => {
        end();
        resolve({ socket, target });
      });
      const timeOut = (): void => void socket.destroy(Object.assign(new Error('no answer in time'), TIMED_OUT));
      calls.set(socket, clock.after(timeoutMs, timeOut));
      if (waiting.length > 0) stagger = clock.after(STAGGER_MS, callNext);
    };
    callNext();
  });
  try {
    return await unlessAborted(race, signal);
  } finally {
    stagger?.cancel();
    for (const [socket, deadline] of calls) {
      deadline.cancel();
      socket.destroy();
    }
    calls.clear();
  }
}

const TIMED_OUT = { code: 'ETIMEDOUT' };

const REAL_TIME: Pick<Clock, 'after'> = {
  after(delayMs, action) {
    const timer = setTimeout(action, delayMs);
    return { cancel: () => clearTimeout(timer) };
  },
};

/** Rejects with the signal's reason as soon as it aborts, whatever becomes of `work`. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort, { once: true });
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
