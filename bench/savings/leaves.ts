// The scripted searchers and responders around a line of real ultrapeers.
import { setTimeout as sleep } from 'node:timers/promises';
import { SystemClock } from '../../src/base/clock.js';
import { seededRandom, systemRandom } from '../../src/base/random.js';
import type { Endpoint } from '../../src/wire/address.js';
import { entryCount, parseEntries, responderOf } from '../../src/wire/hit.js';
import { hopsOf, kindOf, markGuid, muidOf, setTtlAndHops } from '../../src/wire/message.js';
import { encodePing } from '../../src/wire/ping-pong.js';
import { encodeQrpUpdate, qrpTableOf } from '../../src/wire/qrp.js';
import { encodeQuery, parseQuery } from '../../src/wire/query.js';
import { realHits } from '../live/hits.js';
import { LoadPeer } from '../live/load-peer.js';
import { type PlannedSearch, RESPONDERS_EACH } from './plan.js';

const SEARCHERS = 30;
const QUERY_TTL = 4;
const QRP_BITS = 16;
/** Searched for until the tables have spread. The farthest ultrapeer's first responder hears it. */
const WARM_UP_WORDS = ['tuning', 'fork'];
const WARM_UP_TRIES = 60;
/** Longer than a query's way out and a hit's way back. */
const OVERDUE_MS = 5000;
/** For the last acknowledgements. */
const SETTLE_MS = 1000;

export interface Deliveries {
  resultsPlanned: number;
  resultsReceived: number;
  /** From a responder's write to the searcher's read, for each hit, in ascending order. */
  delaysMs: number[];
}

const newMuid = (): Buffer => markGuid(systemRandom.bytes(16));
/** Ultrapeers change a hit's header and trailer, and leave its responder and entries alone. */
const identityOf = (hit: Buffer): string => JSON.stringify([responderOf(hit, undefined), parseEntries(hit)]);

function send(leaf: LoadPeer, ...messages: Buffer[]): void {
  for (const message of messages) leaf.queue(message);
  leaf.flush();
}

export class Leaves {
  private readonly clock = new SystemClock(console.error);
  private readonly searchers: LoadPeer[] = [];
  private readonly all: LoadPeer[] = [];
  private readonly makeHit = realHits(seededRandom(2));
  private readonly resultsOf = new Map<string, number>();
  private readonly sentAt = new Map<string, number>();
  private deliveries: Deliveries = { resultsPlanned: 0, resultsReceived: 0, delaysMs: [] };
  private hasSpread = false;

  constructor(private readonly searches: readonly PlannedSearch[]) {}

  /** Gives the ultrapeer at `distance` its responders, which share only the words that they have hits for. */
  async addResponders(ultrapeer: Endpoint, distance: number, isFarthest: boolean): Promise<void> {
    for (let responder = 0; responder < RESPONDERS_EACH; responder++) {
      const leaf = await this.join(ultrapeer, `198.51.100.${2 + distance * RESPONDERS_EACH + responder}`);
      const answers = this.prepareAnswers(leaf, distance, responder);
      const hearsWarmUp = isFarthest && responder === 0;
      this.share(leaf, [...answers.keys(), ...(hearsWarmUp ? WARM_UP_WORDS : [])]);
      leaf.onMessage = (query) => {
        if (kindOf(query) !== 'query') return;
        const { text } = parseQuery(query);
        this.hasSpread ||= hearsWarmUp && text.startsWith(WARM_UP_WORDS[0]);
        for (const { hit, afterMs } of answers.get(text) ?? []) this.answer(leaf, query, hit, afterMs);
        answers.delete(text);
      };
    }
  }

  /** gtk-gnutella starts a search only through a neighbour whose table matches, so this leaf shares every word. */
  async addSilentLeaf(ultrapeer: Endpoint): Promise<void> {
    this.share(await this.join(ultrapeer, '198.51.100.250'), [
      ...this.searches.map(({ text }) => text),
      ...WARM_UP_WORDS,
    ]);
  }

  async addSearchers(ultrapeer: Endpoint): Promise<void> {
    while (this.searchers.length < SEARCHERS) {
      const leaf = await this.join(ultrapeer, `203.0.113.${100 + this.searchers.length}`);
      leaf.onMessage = (message) => kindOf(message) === 'queryHit' && this.receive(message);
      this.searchers.push(leaf);
    }
  }

  async untilSearchesSpread(): Promise<void> {
    for (let tries = 0; !this.hasSpread; tries++) {
      if (tries === WARM_UP_TRIES) throw new Error('no search reached the farthest ultrapeer');
      this.search(tries, `${WARM_UP_WORDS.join(' ')} ${tries}`);
      await sleep(1000);
    }
  }

  async play(round: readonly PlannedSearch[]): Promise<Deliveries> {
    const resultsPlanned = round.reduce((sum, { text }) => sum + this.resultsOf.get(text)!, 0);
    const deliveries = (this.deliveries = { resultsPlanned, resultsReceived: 0, delaysMs: [] as number[] });
    round.forEach(({ text, atMs }, index) => this.clock.after(atMs, () => this.search(index, text)));
    const untilAllArrive = async (limitMs: number): Promise<void> => {
      const deadline = this.clock.now() + limitMs;
      while (deliveries.resultsReceived < resultsPlanned && this.clock.now() < deadline) await sleep(100);
    };
    const lastHitMs = Math.max(...round.flatMap(({ atMs, hits }) => hits.map(({ afterMs }) => atMs + afterMs)));
    await untilAllArrive(lastHitMs + OVERDUE_MS);
    // With or without OSQH, gtk-gnutella now and then holds a hit until it has something else for that leaf.
    if (deliveries.resultsReceived < resultsPlanned)
      for (const leaf of this.searchers) send(leaf, encodePing({ muid: newMuid(), ttl: 1 }));
    await untilAllArrive(OVERDUE_MS);
    await sleep(SETTLE_MS);
    deliveries.delaysMs.sort((a, b) => a - b);
    return deliveries;
  }

  close(): void {
    for (const leaf of this.all) leaf.close();
    this.clock.stop();
  }

  private async join(ultrapeer: Endpoint, ip: string): Promise<LoadPeer> {
    const leaf = await LoadPeer.connect(this.clock, ultrapeer, ip, 'leaf');
    this.all.push(leaf);
    return leaf;
  }

  private share(leaf: LoadPeer, texts: string[]): void {
    const words = texts.flatMap((text) => text.split(' '));
    send(leaf, ...encodeQrpUpdate(qrpTableOf(QRP_BITS, words), undefined, newMuid));
  }

  /** One responder's hits, by the text of their search. */
  private prepareAnswers(
    leaf: LoadPeer,
    distance: number,
    responder: number,
  ): Map<string, { hit: Buffer; afterMs: number }[]> {
    const answers = new Map<string, { hit: Buffer; afterMs: number }[]>();
    for (const { text, hits } of this.searches) {
      for (const { afterMs } of hits.filter((hit) => hit.distance === distance && hit.responder === responder)) {
        const hit = this.makeHit({ muid: newMuid() }, text, leaf);
        answers.set(text, [...(answers.get(text) ?? []), { hit, afterMs }]);
        this.resultsOf.set(text, (this.resultsOf.get(text) ?? 0) + entryCount(hit));
      }
    }
    return answers;
  }

  private search(index: number, text: string): void {
    send(this.searchers[index % SEARCHERS], encodeQuery({ muid: newMuid(), ttl: QUERY_TTL }, { text }));
  }

  /** By TCP, whatever the query asks for. */
  private answer(leaf: LoadPeer, query: Buffer, hit: Buffer, afterMs: number): void {
    muidOf(query).copy(hit);
    setTtlAndHops(hit, hopsOf(query) + 1, 0);
    this.clock.after(afterMs, () => {
      this.sentAt.set(identityOf(hit), this.clock.now());
      send(leaf, hit);
    });
  }

  /** A hit that comes by both ways counts once. */
  private receive(hit: Buffer): void {
    const identity = identityOf(hit);
    const sentAt = this.sentAt.get(identity);
    if (sentAt === undefined) return;
    this.sentAt.delete(identity);
    this.deliveries.resultsReceived += entryCount(hit);
    this.deliveries.delaysMs.push(this.clock.now() - sentAt);
  }
}
