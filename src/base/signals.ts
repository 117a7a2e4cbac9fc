// How every command hears that it is to stop. These affect the whole process, so the library never calls them.
import { constants } from 'node:os';
import { isatty } from 'node:tty';

/**
 * Node undoes nohup's order to ignore a hang-up. What still shows of nohup is that the output is off the terminal. This
 * is read at the start, since a terminal that has hung up no longer counts as one.
 */
export const outlivesTerminal = !isatty(1) && !isatty(2);

const STOP_SIGNALS: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM', ...(outlivesTerminal ? [] : ['SIGHUP' as const])];
/** Under `npm start` one Ctrl-C arrives twice: from the terminal, and from npm. */
const SAME_KEY_PRESS_MS = 500;

/** Lets a command run on under nohup. */
export function surviveHangUp(): void {
  if (outlivesTerminal) process.on('SIGHUP', () => undefined);
}

/** Hears Ctrl-C, SIGTERM, and the hang-up of a terminal that shows the output. Returns the function that stops hearing. */
export function onStopSignal(listener: (signal: NodeJS.Signals) => void): () => void {
  for (const signal of STOP_SIGNALS) process.on(signal, listener);
  return () => STOP_SIGNALS.forEach((signal) => process.off(signal, listener));
}

/** For a command that reports on what it has done so far. The first stop signal aborts, and a later one ends the process. */
export function abortOnStop(): AbortSignal {
  const stop = new AbortController();
  let firstAt: number | undefined;
  onStopSignal((signal) => {
    firstAt ??= performance.now();
    if (performance.now() - firstAt > SAME_KEY_PRESS_MS) process.exit(128 + constants.signals[signal]);
    stop.abort();
  });
  return stop.signal;
}
