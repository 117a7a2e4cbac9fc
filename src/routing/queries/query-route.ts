import type { HitBuffer } from '../../osqh/hit-buffer.js';
import type { OobRequest } from '../../osqh/oob-query.js';
import type { PastRounds } from '../../osqh/past-rounds.js';
import type { HitOutcome } from '../hits/hit-stats.js';
import type { Peer } from '../peer.js';
import type { GuessQuerier } from './guess/guess-querier.js';
import { Route } from '../links/route-table.js';

const MAX_TEXT_KEPT = 64;

/** A leaf's search, as the routes of its hits see it. */
export interface SearchProgress {
  /** The MUID that the leaf gave it. */
  readonly leafKey: string;
  /** The query went out under a MUID of ours, and its hits come to us by UDP. */
  readonly proxied: boolean;
  /** The leaf has asked to stop. */
  readonly cancelled: boolean;
  /** Entries passed to the leaf. */
  results: number;
}

/** A new field needs a place in route-packing.ts too, or it is lost after the message that set it. */
export class QueryRoute extends Route {
  /** For the console. */
  readonly text: string;
  /** The query has GGEP `SO` but not the OOB flag, which is how LimeWire asks by default. */
  oobV3Only = false;
  /** For a query that came by UDP. Its `peer` is then only a stand-in. */
  guess: GuessQuerier | undefined = undefined;
  buffer: HitBuffer | undefined = undefined;
  /** Undefined until it has had a buffer. */
  pastRounds: PastRounds | undefined = undefined;
  search: SearchProgress | undefined = undefined;
  /** How its hits ended, once it has had one. */
  outcomes: Partial<Record<HitOutcome, number>> | undefined = undefined;

  constructor(
    key: string,
    peer: Peer,
    since: number,
    text: string,
    /** The highest that the query has arrived with. */
    public ttl: number,
    readonly oob: OobRequest | undefined,
  ) {
    super(key, peer, since);
    // A plain slice would keep the whole text alive.
    this.text = text.length > MAX_TEXT_KEPT ? Buffer.from(text.slice(0, MAX_TEXT_KEPT)).toString() : text;
  }
}

export type OobQueryRoute = QueryRoute & { readonly oob: OobRequest };

export function asksForOob(route: QueryRoute | undefined): route is OobQueryRoute {
  return route?.oob !== undefined;
}
