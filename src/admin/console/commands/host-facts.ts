import { printable } from '../../../base/printable.js';
import type { BlocklistStatus } from '../../../net/blocklists/blocklists.js';
import type { Status } from '../../statistics.js';

/** The rows of `status` that only some nodes have: their blocklists and their port mapping. */
export function hostFacts({ blocklists, portMapping }: Status): [string, string][] {
  const rows = blocklists.map((list): [string, string] => ['Blocklist', printable(blocklistInWords(list))]);
  if (portMapping) rows.push(['Port mapping', portMapping]);
  return rows;
}

function blocklistInWords({ file, forms, entries, allowed, problem }: BlocklistStatus): string {
  return [
    `${file}: ${entries.toLocaleString('en-US')} ${entries === 1 ? 'entry' : 'entries'}`,
    forms.length > 0 ? ` (${forms.join(', ')})` : '',
    allowed > 0 ? `, and ${allowed.toLocaleString('en-US')} allowed by level` : '',
    problem ? `; ${entries > 0 ? 'out of date' : 'not loaded'}: ${problem}` : '',
  ].join('');
}
