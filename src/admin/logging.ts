import { styleText } from 'node:util';
import { errorReason } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Problem } from '../base/problems.js';
import { printable, printableJson } from '../base/printable.js';
import { requirePackage } from '../base/require-package.js';
import type { LogOutput } from './log-output.js';

const { pino } = requirePackage('pino') as typeof import('pino');

/** What may wait for a reader that has stalled. Later lines are dropped, and counted in the next that gets through. */
export const MAX_LOG_BACKLOG = 1024 * 1024;
export const LOG_PROBLEM = 'logNotWritten';

const COLOURS = { debug: 'gray', info: 'green', warn: 'yellow', error: 'red' } as const;

type Entry = { level: keyof Log; time: string; msg: string } & Record<string, unknown>;

/**
 * JSON lines, or readable ones on a terminal. A closed, full or stalled output never stops or slows the caller.
 * `onTrouble` gets the problem of such an output, and undefined once that is over.
 */
export function createLog(output: LogOutput, onTrouble: (problem?: Problem) => void = () => undefined): Log {
  let lost = 0;
  const report = (reason: string, remedy: string): void =>
    onTrouble({ kind: LOG_PROBLEM, what: `The log cannot be written: ${reason}.`, remedy });
  const onStall = (): void => report('its reader has stalled', 'Wake the reader; on a terminal, press Ctrl-Q.');
  output.on('error', (error) => report(errorReason(error), 'Restart the node with a reader for its standard output.'));
  output.on('failing', (error) => report(errorReason(error), 'Check the disk that it goes to, and free some space.'));
  output.on('recovered', () => onTrouble()).on('drain', () => lost > 0 && onTrouble());

  function write(json: string): void {
    if (output.writableLength > MAX_LOG_BACKLOG) return void (lost++ === 0 && onStall());
    const entry = JSON.parse(json) as Entry;
    if (lost > 0) entry.logLinesLost = lost;
    lost = 0;
    output.write(`${output.isTTY ? readable(entry, output.hasColors?.() ?? false) : printableJson(entry)}\n`);
  }

  const formatters = { level: (level: string) => ({ level }) };
  return pino({ level: 'debug', base: undefined, timestamp: pino.stdTimeFunctions.isoTime, formatters }, { write });
}

function readable({ level, time, msg, ...fields }: Entry, coloured: boolean): string {
  const paint = (colour: (typeof COLOURS)[keyof Log], text: string): string =>
    coloured ? styleText(colour, text, { validateStream: false }) : text;
  const details = Object.entries(fields).map(([name, value]) => {
    const isWord = typeof value === 'string' && /^[^\s"]+$/.test(value);
    return ` ${paint('gray', `${name}=`)}${isWord ? printable(value) : printableJson(value)}`;
  });
  const clock = new Date(time).toTimeString().slice(0, 8);
  return `${paint('gray', clock)} ${paint(COLOURS[level], level.padEnd(5))} ${printable(msg)}${details.join('')}`;
}
