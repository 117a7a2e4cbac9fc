export type Row = readonly [term: string, meaning: string];

export interface Section {
  title: string;
  rows: readonly Row[];
}

const INDENT = '  ';
const GAP = 2;
/** Below this, the meanings go under their terms instead of beside them. */
const MIN_MEANING_WIDTH = 30;

export function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(' ')) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + 1 + word.length <= width) lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(word);
  }
  return lines;
}

/** One paragraph for each section, with the meanings of all of them in one column. */
export function layOut(sections: readonly Section[], width: number): string[] {
  const column = INDENT.length + GAP + Math.max(...sections.flatMap(({ rows }) => rows.map(([term]) => term.length)));
  const isBeside = width - column >= MIN_MEANING_WIDTH;
  const margin = ' '.repeat(isBeside ? column : 3 * INDENT.length);
  const linesOf = ([term, meaning]: Row): string[] => {
    const lines = wrap(meaning, width - margin.length).map((line) => margin + line);
    const head = INDENT + term;
    return isBeside ? [head + lines[0]!.slice(head.length), ...lines.slice(1)] : [head, ...lines];
  };
  return sections
    .filter(({ rows }) => rows.length > 0)
    .map(({ title, rows }) => [`${title}:`, ...rows.flatMap(linesOf)].join('\n'));
}
