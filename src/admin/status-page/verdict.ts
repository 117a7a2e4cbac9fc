import { reachabilityAdvice } from '../../routing/hosts/reachability-advice.js';
import type { Status } from '../statistics.js';
import type { Verdict } from './page-data.js';

type Facts = Pick<Status, 'reachability' | 'ultrapeers' | 'leaves' | 'address' | 'publicAddress' | 'problems'>;

/** The page's first words. A node that has a problem is never headed as a sound one. */
export function verdictOn(facts: Facts, port: number): Verdict {
  const verdict = reachabilityVerdict(facts, port);
  const { length } = facts.problems;
  if (length === 0) return verdict;
  const detail = length === 1 ? 'There is a problem:' : `There are ${length} problems:`;
  return { level: 'bad', headline: verdict.level === 'bad' ? verdict.headline : 'Needs attention', detail };
}

/** Whether strangers can reach the node, and what to do if not. */
function reachabilityVerdict(
  { reachability, ultrapeers, leaves, address, publicAddress }: Facts,
  port: number,
): Verdict {
  const advice = reachabilityAdvice(reachability, port);
  const open = Object.entries(reachability).flatMap(([name, state]) => (state === 'open' ? name.toUpperCase() : []));
  if (advice) return { level: 'bad', headline: open.length > 0 ? 'Partly reachable' : 'Not reachable', detail: advice };
  if (ultrapeers + leaves === 0) {
    const detail =
      'The node needs neighbours to find out whether it can be reached. ' +
      'Start it with --connect HOST:PORT, or with --join for the public network. If you did, its log says why no link is up.';
    return { level: 'unknown', headline: 'No peers', detail };
  }
  if (reachability.tcp === 'open' && reachability.udp === 'open') {
    const detail = `Strangers can reach ${publicAddress ?? address} by TCP and UDP.`;
    return { level: 'good', headline: 'Reachable', detail };
  }
  return {
    level: 'unknown',
    headline: open.length > 0 ? `Reachable by ${open.join()}; the rest is not known yet` : 'Reachability not known yet',
    detail:
      'The node asks its neighbours to connect back, first a minute after it starts, and needs some that can. ' +
      'Until then it acts as if it were reachable.',
  };
}
