import { formatBytes, formatShare } from '../../../base/format.js';
import type { HitOutcome } from '../page-data.js';
import { byId, element, setChildren, setText } from './dom.js';
import { REASONS } from './reasons.js';
import { formatCount, inWords } from './words.js';

export function showHits(outcomes: readonly HitOutcome[]): void {
  const all = outcomes.reduce((sum, { hits }) => sum + hits, 0);
  setText(byId('hits-summary'), `${formatCount(all)} received since the start`);
  setChildren(byId('hits-bar'), outcomes.filter(({ hits }) => hits > 0).map(barPart));
  setChildren(
    byId('outcomes'),
    outcomes.map((outcome) => outcomeColumn(outcome, all)),
  );
}

function barPart({ name, hits }: HitOutcome): HTMLElement {
  const part = element('span');
  part.dataset.outcome = name;
  part.style.flexGrow = String(hits);
  return part;
}

function outcomeColumn({ name, hits, bytes, reasons }: HitOutcome, all: number): HTMLElement {
  const lines = Object.entries(reasons)
    .filter(([, count]) => count > 0)
    .sort(([, a], [, b]) => b - a)
    .map(([reason, count]) =>
      element(
        'li',
        '',
        element('span', '', inWords(reason)),
        ' ',
        formatCount(count),
        element('small', 'quiet', REASONS[reason] ?? ''),
      ),
    );
  const column = element(
    'div',
    '',
    element('h3', '', inWords(name)),
    element('p', '', element('strong', '', formatShare(hits, all))),
    element('p', 'quiet', `${formatCount(hits)} ${hits === 1 ? 'hit' : 'hits'}, ${formatBytes(bytes)}`),
    element('ul', '', ...lines),
  );
  column.dataset.outcome = name;
  return column;
}
