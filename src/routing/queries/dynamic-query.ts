import type { Timer } from '../../base/clock.js';
import { sample } from '../../base/random.js';
import { guidFromKey, setTtlAndHops } from '../../wire/message.js';
import { encodeVendor } from '../../wire/vendor.js';
import type { Context } from '../context.js';
import { isWorthSending, offerQuery } from './forwarding.js';
import { MAX_QUERY_LIFE } from '../../wire/client-limits.js';
import type { Peer } from '../peer.js';
import type { QueryHashes } from '../qrp/query-hashes.js';
import type { SearchProgress } from './query-route.js';

/** A leaf asks about three ultrapeers, so this gives it some 150 in all. */
const ENOUGH_RESULTS = 50;
/** What a leaf says it kept came through all of them. */
const ULTRAPEERS_PER_LEAF = 3;
const ENOUGH_URN_RESULTS = 10;
/** However few the leaf says it kept, one result in this many is counted. */
const WORST_KEPT_RATIO = 20;
const STOP = 0xffff;

const PROBED_ULTRAPEERS = 3;
const PROBE_TTL = 2;
/** The query leaves with one hop behind it. */
const MAX_TTL = MAX_QUERY_LIFE - 1;
const DEFAULT_DEGREE = 6;

const WAIT_PER_HOP_MS = 1200;
const STATUS_WAIT_MS = 2000;
const UNANSWERED_STATUS_LIMIT = 2;
const LIFETIME_MS = 300_000;

export interface SearchPlan {
  leaf: Peer;
  leafKey: string;
  /** What goes to the ultrapeers. The search keeps it. */
  query: Buffer;
  hashes: QueryHashes;
  /** The most that the leaf allowed. */
  ttl: number;
  proxied: boolean;
  /** The leaf will say how many results it kept. */
  guided: boolean;
}

/** The ultrapeers that a query reaches through one neighbour. */
function horizon({ info }: Peer, ttl: number): number {
  const onward = Math.max(1, (info.degree ?? DEFAULT_DEGREE) - 1);
  return Array.from({ length: ttl }, (_, hop) => onward ** hop).reduce((sum, hosts) => sum + hosts, 0);
}

/** One search for a leaf: a small probe, then one ultrapeer at a time, each as deep as the results so far call for. */
export class DynamicQuery implements SearchProgress {
  readonly leafKey: string;
  readonly proxied: boolean;
  cancelled = false;
  results = 0;

  /** Undefined once the search is over: its routes keep this object for much longer. */
  private plan: SearchPlan | undefined;
  private readonly ttlSent = new Map<Peer, number>();
  private deadline = 0;
  /** The most that the leaf has allowed so far. */
  private allowedTtl = 0;
  private hostsReached = 0;
  /** The results that the leaf's last report says not to count. It is negative if OOB hits went straight there. */
  private discounted = 0;
  private unansweredStatus = 0;
  private awaitingStatus = false;
  private timer: Timer | undefined;

  constructor(
    private readonly context: Context,
    { leafKey, proxied }: SearchPlan,
    private readonly onFinished: () => void,
  ) {
    this.leafKey = leafKey;
    this.proxied = proxied;
  }

  /** Starts the search, or takes it further when the leaf has sent it again with a higher TTL. */
  run(plan: SearchPlan): void {
    const { plan: runningPlan, allowedTtl: earlierTtl } = this;
    this.plan = plan;
    this.allowedTtl = plan.ttl;
    this.deadline = this.context.clock.now() + LIFETIME_MS;
    if (earlierTtl === 0) return this.probe(plan);
    // A finished search has forgotten whom it asked, and gtk-gnutella closes a link that repeats queries.
    if (!runningPlan) for (const peer of this.context.ultrapeers) this.ttlSent.set(peer, earlierTtl);
    this.widen(plan);
  }

  private probe(plan: SearchPlan): void {
    const candidates = this.untried(plan);
    // With nobody to widen to afterwards, a shallow probe would only waste time.
    const ttl = candidates.length > PROBED_ULTRAPEERS ? PROBE_TTL : MAX_TTL;
    const sent = candidates.slice(0, PROBED_ULTRAPEERS).map((peer) => this.send(plan, peer, ttl));
    this.waitForResults(plan, Math.max(0, ...sent));
  }

  /** BEAR/12, asked for or not. */
  onStatus(kept: number): void {
    this.cancelled ||= kept === STOP;
    this.discounted = this.results - kept / ULTRAPEERS_PER_LEAF;
    this.unansweredStatus = 0;
    if (this.cancelled) this.finish();
    else if (this.awaitingStatus && this.plan) this.widen(this.plan);
  }

  finish(): void {
    if (!this.plan) return;
    this.plan = undefined;
    this.timer?.cancel();
    this.timer = undefined;
    this.ttlSent.clear();
    this.onFinished();
  }

  private waitForResults(plan: SearchPlan, ttl: number): void {
    this.timer = this.context.clock.after(ttl * WAIT_PER_HOP_MS, () => {
      if (plan.guided && this.unansweredStatus < UNANSWERED_STATUS_LIMIT) this.askStatus(plan);
      else this.widen(plan);
    });
  }

  private askStatus(plan: SearchPlan): void {
    this.unansweredStatus++;
    this.awaitingStatus = true;
    this.timer = this.context.clock.after(STATUS_WAIT_MS, () => this.widen(plan));
    plan.leaf.send(encodeVendor('queryStatusRequest', 1, { muid: guidFromKey(this.leafKey) }));
  }

  private widen(plan: SearchPlan): void {
    this.timer?.cancel();
    this.awaitingStatus = false;
    const found = Math.max(this.results - this.discounted, this.results / WORST_KEPT_RATIO);
    const missing = (plan.hashes.urns.length > 0 ? ENOUGH_URN_RESULTS : ENOUGH_RESULTS) - found;
    const candidates = [...this.untried(plan), ...this.extendable(plan)];
    const [next] = candidates;
    if (missing <= 0 || !next || this.context.clock.now() > this.deadline) return this.finish();

    // At the yield so far, each remaining link has to reach this many ultrapeers.
    const hostsNeeded = found > 0 ? (missing * this.hostsReached) / found / candidates.length : Infinity;
    let ttl = (this.ttlSent.get(next) ?? 0) + 1;
    while (ttl < MAX_TTL && horizon(next, ttl) < hostsNeeded) ttl++;
    this.waitForResults(plan, this.send(plan, next, ttl));
  }

  /** Returns the TTL used, or 0 if nothing was sent. */
  private send(plan: SearchPlan, peer: Peer, wantedTtl: number): number {
    const ttl = Math.min(wantedTtl, ttlLimit(plan, peer));
    this.ttlSent.set(peer, ttl);
    setTtlAndHops(plan.query, ttl, 1);
    if (!isWorthSending(peer, plan.query, plan.hashes) || !offerQuery(peer, plan.query, this.context.stats)) return 0;
    this.hostsReached += horizon(peer, ttl);
    return ttl;
  }

  /** Those whose leaves are known to have a match come first. */
  private untried({ hashes }: SearchPlan): Peer[] {
    const { ultrapeers, random } = this.context;
    const peers = sample(random, ultrapeers, ultrapeers.size).filter((peer) => !this.ttlSent.has(peer));
    const promising = new Set(peers.filter((peer) => peer.qrp && hashes.matches(peer.qrp)));
    return [...promising, ...peers.filter((peer) => !promising.has(peer))];
  }

  private extendable(plan: SearchPlan): Peer[] {
    const shallow = [...this.ttlSent].filter(
      ([peer, ttl]) => peer.open && peer.info.extendsProbes && ttl < ttlLimit(plan, peer),
    );
    return shallow.map(([peer]) => peer);
  }
}

function ttlLimit(plan: SearchPlan, { info }: Peer): number {
  return Math.min(plan.ttl, info.maxTtl ?? MAX_TTL, MAX_TTL);
}
