import type { Clock } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import { type Endpoint, scopeOf } from '../wire/address.js';
import { responderOf, serventGuidAt, type Trailer } from '../wire/hit.js';
import { guidKey } from '../wire/message.js';

export const MAX_PUSH_PATHS = 10_000;
/** Short beside the minutes for which other servents keep a push route, since a diverted hit does not renew it. */
const PUSH_PATH_LIFETIME_MS = 60_000;
/** Time for a hit to cross the links. A diverted one that overtook it could draw a Push that has no route yet. */
const CROSSING_MS = 1000;

/** Whether the querier can reach the responder only with a Push. Clients send one to a private address too. */
export function needsPush(hit: Buffer, trailer: Trailer, querier: Endpoint): boolean {
  return trailer.firewalled || (scopeOf(responderOf(hit, trailer).ip) !== 'public' && scopeOf(querier.ip) === 'public');
}

/** A Push retraces the TCP path of a responder's hit. These are the paths that such hits have laid, for each query. */
export class PushPaths {
  private readonly laidAt: ExpiringMap<number>;

  constructor(private readonly clock: Clock) {
    this.laidAt = expiringMap(clock, MAX_PUSH_PATHS, PUSH_PATH_LIFETIME_MS);
  }

  /** For a hit that has been sent by TCP. */
  lay(hit: Buffer): void {
    if (!this.laidAt.has(keyOf(hit))) this.laidAt.set(keyOf(hit), this.clock.now());
  }

  existsFor(hit: Buffer): boolean {
    return this.clock.now() - (this.laidAt.get(keyOf(hit)) ?? Infinity) >= CROSSING_MS;
  }
}

const keyOf = (hit: Buffer): string => guidKey(hit) + guidKey(hit, serventGuidAt(hit));
