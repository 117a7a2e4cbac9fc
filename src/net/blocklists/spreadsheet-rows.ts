// A list that has been through a spreadsheet has the separator of its user's country, quotes, and empty cells.
import type { AddressRange } from '../../routing/hosts/address-ranges.js';
import { parseEnds, parseWrittenRange } from './range-syntax.js';

/** No list's row has more. The rest of a longer one is a name. */
const MAX_CELLS = 16;
/** One cell and the separator after it. */
const CELL = / *(?:"((?:[^"]|"")*)" *|([^,;\t|]*))(?:[,;\t|]|$)/y;
const HIGHEST_LEVEL = 255;

/** Excel's hint at the separator, or a row with nothing in its cells. */
export const isEmptyRow = (line: string): boolean => /^"?sep=.?"?$|^[\s,;|"]*$/i.test(line);

/** The cells that hold something, without their quotes. */
export function cellsOf(line: string): string[] {
  const cells: string[] = [];
  for (CELL.lastIndex = 0; CELL.lastIndex < line.length && cells.length < MAX_CELLS;) {
    const [, quoted, plain] = CELL.exec(line)!;
    const text = (quoted?.replaceAll('""', '"') ?? plain!).trim();
    if (text !== '') cells.push(text);
  }
  return cells;
}

/** eMule's `FIRST - LAST , LEVEL , NAME`, with the ends in one cell or in two. */
export function levelledRange(cells: readonly string[]): { range: AddressRange; level: number } | undefined {
  const [first = '', second = '', third = ''] = cells;
  const inOneCell = /[-–—]/.test(first);
  const level = /^(\d+)(?:[.,]0+)?\s*(?:#|$)/.exec(inOneCell ? second : third)?.[1];
  if (level === undefined || Number(level) > HIGHEST_LEVEL) return undefined;
  const range = inOneCell ? parseWrittenRange(first) : parseEnds(first, second);
  return range && { range, level: Number(level) };
}

/** Year first or last, with or without the time. */
export const isDate = (cell: string): boolean =>
  /^(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4})(?: [\d:]+)?$/.test(cell);

/** LimeWire's `A;B` is two entries. In a spreadsheet it may be a range's ends, or an address and its prefix or netmask. */
export function mayBeOneRange([first = '', second = '', third]: readonly string[]): boolean {
  if (![first, second].every((cell) => /^[\d.]+$/.test(cell))) return false;
  if (third !== undefined) return /^\D/.test(third) && (second.includes('.') || /\.0+$/.test(first));
  return /\.0+$/.test(first) || second.endsWith('.255');
}
