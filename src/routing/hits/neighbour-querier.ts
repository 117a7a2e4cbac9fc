// The shortcut takes three trips: indication, claim and hit. To a querier that is our own neighbour TCP takes one, so
// there the shortcut costs a whole round trip. The first hit, which somebody is waiting for, does not pay that.
import type { Context } from '../context.js';
import { asksForOob, type OobQueryRoute, type QueryRoute } from '../queries/query-route.js';

const NOTICEABLE_MS = 50;

function isFromNeighbour({ settings }: Context, route: QueryRoute): route is OobQueryRoute {
  if (!asksForOob(route) || !route.oob.acknowledges || route.peer.isLeaf) return false;
  const { remote, listenPort } = route.peer.info;
  return route.oob.port === listenPort && route.oob.ip === remote.ip && settings.osqh && !settings.osqhStrict;
}

/** For a new query, so that the round trip is known when its hits come. */
export function measureIfNeighbour(context: Context, route: QueryRoute): void {
  if (isFromNeighbour(context, route)) context.reliable.measure(route.oob);
}

export function isQuickerByTcp(context: Context, route: QueryRoute): boolean {
  if (route.outcomes || route.buffer || !isFromNeighbour(context, route)) return false;
  return (context.reliable.paths.known(route.oob)?.leastRoundTripMs(context.clock.now()) ?? 0) > NOTICEABLE_MS;
}
