import { printable } from '../../../base/printable.js';
import type { BlocklistStatus } from '../../../net/blocklists/blocklists.js';
import { reachabilityAdvice } from '../../../routing/hosts/reachability-advice.js';
import type { Status } from '../../statistics.js';

/** The rows of `status` that only some nodes have: their blocklists, their port mapping and their firewall. */
export function hostFacts({ blocklists, portMapping, reachability }: Status, port: number): [string, string][] {
  const rows = blocklists.map((list): [string, string] => ['Blocklist', printable(blocklistInWords(list))]);
  if (portMapping) rows.push(['Port mapping', portMapping]);
  const advice = reachabilityAdvice(reachability, port);
  if (advice) rows.push(['Firewalled', advice]);
  return rows;
}

function blocklistInWords({ file, forms, entries, allowed, problem }: BlocklistStatus): string {
  return [
    `${file}: ${entries.toLocaleString('en-US')} ${entries === 1 ? 'entry' : 'entries'}`,
    forms.length > 0 ? ` (${forms.join(', ')})` : '',
    allowed > 0 ? `, and ${allowed.toLocaleString('en-US')} allowed by level` : '',
    problem ? `; out of date: ${problem}` : '',
  ].join('');
}
