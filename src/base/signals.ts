// How a command hears that it is to stop. These affect the whole process, so the library never calls them.
import { constants } from 'node:os';

/** `commands/signals.ts` turns each other signal that means "stop" into SIGTERM. */
const STOP_SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** Under `npm start` one Ctrl-C arrives twice: from the terminal, and from npm. */
const SAME_KEY_PRESS_MS = 500;

/** Returns the function that stops listening. */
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
