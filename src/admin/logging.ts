import type { Writable } from 'node:stream';
import { styleText } from 'node:util';
import type { Log } from '../base/log.js';
import { printable, printableJson } from '../base/printable.js';
import { requirePackage } from '../base/require-package.js';

const { pino } = requirePackage('pino') as typeof import('pino');

/** What may wait for a reader that has stalled. Later lines are dropped, and counted in the next that gets through. */
export const MAX_LOG_BACKLOG = 1024 * 1024;

const COLOURS = { debug: 'gray', info: 'green', warn: 'yellow', error: 'red' } as const;

type Entry = { level: keyof Log; time: string; msg: string } & Record<string, unknown>;

export type LogOutput = Writable & { isTTY?: boolean; hasColors?(): boolean };

/** JSON lines, or readable ones on a terminal. A closed, full or stalled output never stops or slows the caller. */
export function createLog(output: LogOutput): Log {
  let lost = 0;
  output.on('error', () => undefined);
  if (output.isTTY) stopBlocking(output);

  function write(json: string): void {
    if (output.writableLength > MAX_LOG_BACKLOG) return void lost++;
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

/** Node writes to a terminal synchronously, so Ctrl-S or a stalled SSH session would freeze the node. */
function stopBlocking(terminal: LogOutput): void {
  (terminal as { _handle?: { setBlocking?(blocking: boolean): void } })._handle?.setBlocking?.(false);
}
