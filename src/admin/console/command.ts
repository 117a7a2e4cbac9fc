import { UsageError } from '../../base/errors.js';
import { type Cell, formatTable } from '../../base/table.js';
import type { ManagedNode } from '../managed-node.js';
import type { Statistics } from '../statistics.js';

/** A long table costs the node time and its reader patience. */
const DEFAULT_ROWS = 50;

export interface Report {
  json: unknown;
  /** Text from the network must come through `formatTable` or `printable`. */
  lines(): string[];
  /** What the session does once this is sent. */
  next?: 'close' | 'shutdown';
}

/** Goes on until the reader stops it. */
export interface Feed {
  /** Returns the function that stops it. `emit` skips a report, without making it, while the reader lags. */
  start(emit: (report: () => Report) => void): () => void;
}

export interface CommandContext {
  readonly node: ManagedNode;
  readonly statistics: () => Statistics;
  /** Throws if the token is wrong. */
  readonly logIn: (token: string) => void;
  /** The JSON form was asked for. */
  readonly json: boolean;
}

export interface Command {
  /** The name, then the arguments, with the optional ones in brackets: `hosts [COUNT]`. */
  usage: string;
  help: string;
  /** `session` commands never need a login, and `change` commands always do. */
  group: 'look' | 'watch' | 'change' | 'session';
  run(context: CommandContext, ...args: string[]): Report | Feed | Promise<Report>;
}

export const said = (json: unknown, line: string): Report => ({ json, lines: () => [line] });

/** Names on the left, values on the right. */
export const facts = (rows: [string, Cell][]): string[] =>
  formatTable(
    undefined,
    rows.map(([name, value]) => [name, value.toLocaleString('en-US')]),
  );

/** Blocks of lines with a blank line between them. Empty blocks are left out. */
export const paragraphs = (...blocks: string[][]): string[] =>
  blocks.filter((block) => block.length > 0).flatMap((block, index) => (index === 0 ? block : ['', ...block]));

export const yesNo = (value: boolean): string => (value ? 'yes' : 'no');

/** The counters that are not zero, largest first. */
export function counted(tally: Readonly<Record<string, number>>): [string, number][] {
  return Object.entries(tally)
    .filter(([, count]) => count > 0)
    .sort((a, b) => b[1] - a[1]);
}

export const countedInLine = (tally: Readonly<Record<string, number>>): string =>
  counted(tally)
    .map(([name, count]) => `${count.toLocaleString('en-US')} ${name}`)
    .join(', ') || 'none';

export interface Listing<Row> {
  whenEmpty: string;
  columns: Record<string, (row: Row) => Cell>;
}

/** An array in JSON, and a table in text. With no `count`, the JSON has every row and the table its first ones. */
export function listing<Row>(rows: Row[], { whenEmpty, columns }: Listing<Row>, count?: string): Report {
  if (count !== undefined && !/^(\d+|all)$/i.test(count))
    throw new UsageError(`COUNT is a number or "all", not "${count}"`);
  const limit = count === undefined ? undefined : parseInt(count.replace(/all/i, String(rows.length)), 10);
  function lines(): string[] {
    if (rows.length === 0) return [whenEmpty];
    const shown = rows.slice(0, limit ?? DEFAULT_ROWS);
    const table = formatTable(
      Object.keys(columns),
      shown.map((row) => Object.values(columns).map((cell) => cell(row))),
    );
    const left = rows.length - shown.length;
    return left > 0 ? [...table, `and ${left.toLocaleString('en-US')} more; add a count, or "all"`] : table;
  }
  return { json: rows.slice(0, limit), lines };
}
