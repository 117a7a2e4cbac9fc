import { printable } from './printable.js';
import { requirePackage } from './require-package.js';

export type Cell = string | number;

const LOOKS_NUMERIC = /^(-|[-+]?[\d,.]+( ?(%|x|ms|[KMGT]?i?B(\/s)?))?)$/;

/** string-width brings 8 MiB of Unicode tables into memory, so it is loaded only for text that is not ASCII. */
function stringWidth(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  return (requirePackage('string-width') as typeof import('string-width')).default(text);
}

/** Lines of aligned columns, numbers to the right. Cells are escaped, so they may hold text from the network. */
export function formatTable(headings: readonly string[] | undefined, rows: readonly (readonly Cell[])[]): string[] {
  const body = rows.map((row) =>
    row.map((cell) => (typeof cell === 'number' ? cell.toLocaleString('en-US') : printable(cell))),
  );
  const lines = headings ? [headings, ...body] : body;
  const columns = (lines[0] ?? []).map((_, column) => ({
    width: lines.reduce((widest, line) => Math.max(widest, stringWidth(line[column] ?? '')), 0),
    numeric: body.length > 0 && body.every((row) => !row[column] || LOOKS_NUMERIC.test(row[column])),
  }));
  return lines.map((line) =>
    columns
      .map(({ width, numeric }, column) => {
        const cell = line[column] ?? '';
        const padding = ' '.repeat(width - stringWidth(cell));
        return numeric ? padding + cell : cell + padding;
      })
      .join('  ')
      .trimEnd(),
  );
}
