import { isatty } from 'node:tty';

/** Scripts that rotate logs send the first two. Left to Node, SIGUSR1 opens its debugger and the others end it. */
const MEANINGLESS = ['SIGUSR1', 'SIGUSR2', 'SIGALRM', 'SIGVTALRM', 'SIGIO'] as const;
/** Ctrl-\, a container that is being halted, and a limit on CPU time. */
const LIKE_SIGTERM = ['SIGQUIT', 'SIGPWR', 'SIGXCPU'] as const;

let onIgnored: (signal: NodeJS.Signals) => void = () => undefined;

/** One rule for all commands: a signal is ignored, or counts as SIGTERM. A command listens for SIGINT and SIGTERM only. */
export function handleSignals(): void {
  const ignore = (signal: NodeJS.Signals): void => onIgnored(signal);
  for (const signal of MEANINGLESS) process.on(signal, ignore);
  for (const signal of LIKE_SIGTERM) process.on(signal, terminate);
  // Node undoes nohup's order to ignore a hang-up. What still shows of nohup is that the output is off the terminal.
  process.on('SIGHUP', isatty(1) || isatty(2) ? terminate : ignore);
}

export function whenSignalIsIgnored(listener: (signal: NodeJS.Signals) => void): void {
  onIgnored = listener;
}

function terminate(signal: NodeJS.Signals): void {
  if (!process.emit('SIGTERM', signal)) dieBy('SIGTERM');
}

/** Ends the process as the signal would if nothing listened for it. */
export function dieBy(signal: NodeJS.Signals): void {
  process.removeAllListeners(signal).kill(process.pid, signal);
}
