// Where a querier that acknowledges would wait for the shortcut and nobody would gain by it.
import { possibleEarlierWaits } from '../../osqh/deadline.js';
import type { Peer } from '../peer.js';
import type { OobQueryRoute } from '../queries/query-route.js';

/** More than a link that keeps up ever holds, and half of the queue at which it starts to refuse queries. */
export const BACKED_UP_BYTES = 64 * 1024;

const isBackedUp = ({ link }: Peer): boolean => (link?.queuedBytes ?? 0) >= BACKED_UP_BYTES;

/** The hit has one link to go, which carries it sooner and in fewer bytes than an exchange by UDP. */
export function isBestLeftToLink({ oob, peer }: OobQueryRoute): boolean {
  const { remote, listenPort } = peer.info;
  const isNeighbour = oob.ip === remote.ip && oob.port === listenPort;
  return isNeighbour && peer.open && !isBackedUp(peer);
}

/** The wait is paid once on the way back. `hit` has had its hops incremented. */
export function earlierWait(from: Peer, hit: Buffer): 'decidedEarlier' | 'manyHops' | undefined {
  if (from.osqh && !from.isLeaf) return 'decidedEarlier';
  return possibleEarlierWaits(hit) > 1 ? 'manyHops' : undefined;
}
