import { every, type Timer } from '../base/clock.js';
import { UserError } from '../base/errors.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import { TokenBucket } from '../base/token-bucket.js';
import type { Endpoint } from '../wire/address.js';
import { type Contact, KUID_LENGTH, type Kuid, kuidOf } from '../wire/dht.js';
import { fromBase32 } from '../wire/urn.js';
import { ContactTable } from './contact-table.js';
import { type DhtHost, isPrivate, machineOf } from './host.js';
import { Lookup, type LookupParts } from './lookup.js';
import { COPIES, type Offer, Publisher } from './publisher.js';
import { PING_REST_MS, Requests } from './requests.js';
import { SourceSearch } from './source-search.js';
import { noDhtEvents } from './stats.js';

const TICK_MS = 1000;
export const MAX_SEARCHES = 8;
/** A finished search answers for its file this much longer. */
const SEARCH_KEPT_MS = 10_000;
/** With this many contacts, the node finds more by itself and takes no hints. */
export const ENOUGH_CONTACTS = 20;
export const MAX_HINTS = 128;
/** Pings to hosts that somebody has named: a rate a second, then a burst. */
export const HINT_RATE = [2, 16] as const;
/** Look-ups of a random key fill the table. The gap between them doubles, from the first to the second. */
const EXPLORE_GAP_MS = [10_000, 10 * 60_000] as const;
const CHECK_AFTER_SILENCE_MS = 30 * 60_000;
const CHECKED_AT_ONCE = 4;

/** A passive node of the Gnutella DHT: it looks up and publishes, answers nothing, and stores nothing for others. */
export class DhtNode {
  readonly events = noDhtEvents();
  publisher: Publisher | undefined;

  private readonly table = new ContactTable();
  private readonly requests: Requests;
  private readonly parts: LookupParts;
  /** By SHA-1. */
  private readonly searches = new Map<string, SourceSearch>();
  private readonly endedSearches: ExpiringMap<SourceSearch>;
  /** Hosts that may be DHT nodes, and are yet to be pinged. */
  private readonly hints: Endpoint[] = [];
  private readonly hinted: ExpiringMap<true>;
  private readonly hintRate: TokenBucket;
  private exploring: Lookup | undefined;
  private exploreAt = 0;
  private exploreGapMs: number = EXPLORE_GAP_MS[0];
  private readonly ticker: Timer;

  constructor(
    private readonly host: DhtHost,
    readonly id: Kuid,
  ) {
    const { clock } = host;
    this.requests = new Requests(host, id, this.table, this.events);
    this.parts = { clock, table: this.table, requests: this.requests };
    this.endedSearches = expiringMap(clock, MAX_SEARCHES, SEARCH_KEPT_MS);
    this.hinted = expiringMap(clock, 2 * MAX_HINTS, PING_REST_MS);
    this.hintRate = new TokenBucket(...HINT_RATE, clock.now());
    this.ticker = every(clock, TICK_MS, () => this.tick());
  }

  get contactCount(): number {
    return this.table.size;
  }

  get wantsHints(): boolean {
    return this.table.size < ENOUGH_CONTACTS;
  }

  /** Contacts to pass on, the most recently heard first. */
  liveContacts(count: number, forPrivate: boolean): Contact[] {
    const suits = (contact: Contact): boolean =>
      (forPrivate || !isPrivate(contact)) && this.host.mayContact(contact, forPrivate);
    return this.table.live(count, suits);
  }

  /** False unless it is the reply to a request of ours. Throws `Malformed`. */
  receive(message: Buffer, from: Endpoint): boolean {
    return this.requests.receive(message, from);
  }

  /** Takes a host that is said to be a DHT node. It becomes a contact if it answers a ping. */
  hear(node: Endpoint, fromPrivate: boolean): void {
    const isNews = this.wantsHints && !this.table.has(node) && !this.hinted.has(machineOf(node));
    if (!isNews || this.hints.length >= MAX_HINTS || !this.requests.mayAsk(node, fromPrivate)) return;
    this.hinted.set(machineOf(node), true);
    this.hints.push(node);
    this.pingHints();
  }

  /** As `hear`, for a host that the operator has named: hints from strangers cannot crowd it out. */
  startFrom(node: Endpoint): void {
    if (!this.table.has(node) && this.requests.mayAsk(node, true)) this.requests.ping(node);
  }

  publish(offer: Offer): void {
    this.publisher = new Publisher(this.parts, offer, this.events);
  }

  /** Publishing fills the table too, and would have to wait for the nodes that exploring has just asked. */
  expectFiles(): void {
    this.exploreAt = this.host.clock.now() + EXPLORE_GAP_MS[0];
  }

  /** Starts a search for a file's sources, or gives the one that is under way or has just ended. */
  findSources(sha1: string): SourceSearch {
    const known = this.searches.get(sha1) ?? this.endedSearches.get(sha1);
    if (known) return known;
    if (this.searches.size >= MAX_SEARCHES) this.endOneSearch();
    const search: SourceSearch = new SourceSearch(this.host, this.parts, kuidOf(fromBase32(sha1)!), () => {
      this.searches.delete(sha1);
      if (search.wasAnswered) this.endedSearches.set(sha1, search);
      this.events.sourcesFound += search.sources.length;
    });
    this.searches.set(sha1, search);
    this.events.searches++;
    return search;
  }

  stop(): void {
    this.ticker.cancel();
    this.exploring?.cancel();
    this.publisher?.stop();
    for (const search of this.searches.values()) search.end();
    this.requests.stop();
  }

  /** A search outlasts the download of a small file, so a list of those would otherwise be refused halfway. */
  private endOneSearch(): void {
    const fruitful = [...this.searches.values()].find(({ sources }) => sources.length > 0);
    if (!fruitful) throw new UserError(`the DHT is busy with ${MAX_SEARCHES} other searches; try again in a minute`);
    fruitful.end();
  }

  private pingHints(): void {
    while (this.hints.length > 0 && this.hintRate.take(1, this.host.clock.now())) {
      if (!this.requests.ping(this.hints[0]!)) return;
      this.hints.shift();
    }
  }

  private tick(): void {
    const now = this.host.clock.now();
    if (this.wantsHints) this.pingHints();
    else this.hints.length = 0;
    if (this.table.size === 0) {
      this.exploreGapMs = EXPLORE_GAP_MS[0];
      this.exploreAt = Math.min(this.exploreAt, now + this.exploreGapMs);
      return;
    }
    for (const contact of this.table.silentSince(now - CHECK_AFTER_SILENCE_MS, CHECKED_AT_ONCE))
      this.requests.ping(contact);
    // Nodes take a look-up only now and then, so the node's own work waits while a person is searching.
    if (this.searches.size > 0 || this.exploring || !this.host.hasBandwidthToSpare()) return;
    this.publisher?.tick(now);
    if (this.publisher?.isBusy) this.exploreAt = Math.max(this.exploreAt, now + this.exploreGapMs);
    else if (now >= this.exploreAt) this.explore();
  }

  private explore(): void {
    const { clock, random } = this.host;
    const onEnd = (): void => {
      this.exploring = undefined;
      this.exploreGapMs = Math.min(2 * this.exploreGapMs, EXPLORE_GAP_MS[1]);
      this.exploreAt = clock.now() + this.exploreGapMs;
    };
    this.exploring = Lookup.start(this.parts, { key: kuidOf(random.bytes(KUID_LENGTH)), width: COPIES, onEnd });
  }
}
