// The scripted leaves of every ultrapeer: many that search, and one that stands for all its responders.
import type { Clock } from '../../src/base/clock.js';
import { seededRandom } from '../../src/base/random.js';
import { entryCount, serventGuidAt } from '../../src/wire/hit.js';
import { guidKey, hopsOf, kindOf, markGuid, muidOf, setTtlAndHops } from '../../src/wire/message.js';
import { encodeQrpUpdate, qrpTableOf } from '../../src/wire/qrp.js';
import { encodeQuery, muidWithoutAddress } from '../../src/wire/query.js';
import { realHits } from '../live/hits.js';
import { pick, pickWeighted, vocabulary } from '../replay/content.js';
import { planHits } from '../savings/searches.js';
import type { Ultrapeer } from './ultrapeer.js';

/** Set so that hits are about half of the backbone's bytes, as the proposal found. */
export const SEARCH_SHARES = { fruitless: 0.6, rare: 0.38, popular: 0.02 };
/** Enough that no leaf reaches the node's limit on its running searches. */
const SEARCHERS_EACH = 60;
const WORDS = 5000;
const WORDS_PER_SEARCH = 3;
const QUERY_TTL = 4;
const QRP_BITS = 17;
/** Made in advance and used in turn. Far more than any link's deflate window holds. */
const HITS_PREPARED = 4096;

export interface Load {
  searchesPerSecond: number;
  /** A weight for each number of links between the searcher's ultrapeer and a responder's. */
  distances: readonly number[];
  /** A result that comes later than this after its search does not count. */
  patienceMs: number;
}

export interface Yield {
  /** What the responders hold for the measured searches, whether or not the query reaches them. */
  resultsHeld: number;
  /** Those that the query reached. */
  resultsSent: number;
  resultsReceived: number;
  /** Those of them that had to cross a link. */
  farResultsHeld: number;
  farResultsReceived: number;
  /** From a search to each of its hits that crossed a link. */
  farHitMs: number[];
}

interface HeldHit {
  /** In the prepared hits. */
  number: number;
  ultrapeer: number;
  afterMs: number;
  isFar: boolean;
  stage: 'held' | 'sent' | 'received';
}

interface Search {
  startedAt: number;
  isMeasured: boolean;
  hits: HeldHit[];
}

/** An OOB proxy puts its address into the MUID. */
const keyOf = (message: Buffer): string => guidKey(muidWithoutAddress(message));

export class Searches {
  isMeasuring = false;
  readonly yield: Yield = {
    resultsHeld: 0,
    resultsSent: 0,
    resultsReceived: 0,
    farResultsHeld: 0,
    farResultsReceived: 0,
    farHitMs: [],
  };

  private readonly random = seededRandom(2);
  private readonly words = vocabulary(this.random, WORDS);
  private readonly prepared: Buffer[];
  private readonly searchers: ((query: Buffer) => void)[][];
  private readonly byKey = new Map<string, Search>();
  private hitsPlanned = 0;

  constructor(
    private readonly clock: Clock,
    ultrapeers: readonly Ultrapeer[],
    /** For each ultrapeer, the others by their distance. */
    private readonly rings: readonly number[][][],
    private readonly load: Load,
  ) {
    const { random, words } = this;
    const makeHit = realHits(random);
    this.prepared = Array.from({ length: HITS_PREPARED }, (_, number) => {
      const responder = {
        address: { ip: `198.19.${number >> 8}.${number & 0xff}`, port: 6346 },
        guid: random.bytes(16),
      };
      return makeHit({ muid: Buffer.alloc(16) }, this.newText(), responder);
    });
    const table = encodeQrpUpdate(qrpTableOf(QRP_BITS, words), undefined, () => Buffer.alloc(16));
    this.searchers = ultrapeers.map((ultrapeer, index) => {
      const leafAt = (host: number) => ({ ip: `198.19.${100 + index}.${1 + host}`, port: 6346 });
      const respond = ultrapeer.addLeaf(leafAt(SEARCHERS_EACH), (message) => {
        if (kindOf(message) === 'query') this.answer(message, index, respond);
      });
      for (const message of table) respond(Buffer.from(message));
      return Array.from({ length: SEARCHERS_EACH }, (_, host) =>
        ultrapeer.addLeaf(leafAt(host), (message) => kindOf(message) === 'queryHit' && this.receive(message)),
      );
    });
    this.searchLater();
  }

  private newText(): string {
    return Array.from({ length: WORDS_PER_SEARCH }, () => pick(this.random, this.words)).join(' ');
  }

  private searchLater(): void {
    this.clock.after((-1000 * Math.log(1 - this.random.fraction())) / this.load.searchesPerSecond, () => {
      this.search();
      this.searchLater();
    });
  }

  private search(): void {
    const { random, isMeasuring: isMeasured } = this;
    const home = pick(random, [...this.rings.keys()]);
    const rings = this.rings[home];
    const kind = pickWeighted(random, ['fruitless', 'rare', 'popular'] as const, (each) => SEARCH_SHARES[each]);
    const planned = kind === 'fruitless' ? [] : planHits(random, kind, this.load.distances);
    const hits = planned.map(({ distance, afterMs }): HeldHit => {
      const number = this.hitsPlanned++ % HITS_PREPARED;
      const ultrapeer = pick(random, rings[distance] ?? rings.at(-1));
      return { number, ultrapeer, afterMs, isFar: distance > 0, stage: 'held' };
    });
    for (const { number, isFar } of isMeasured ? hits : []) {
      this.yield.resultsHeld += entryCount(this.prepared[number]);
      if (isFar) this.yield.farResultsHeld += entryCount(this.prepared[number]);
    }
    const query = encodeQuery({ muid: markGuid(random.bytes(16)), ttl: QUERY_TTL }, { text: this.newText() });
    this.byKey.set(keyOf(query), { startedAt: this.clock.now(), isMeasured, hits });
    pick(random, this.searchers[home])(query);
  }

  /** By TCP, whatever the query asks for. */
  private answer(query: Buffer, ultrapeer: number, send: (hit: Buffer) => void): void {
    const { hits, isMeasured } = this.byKey.get(keyOf(query))!;
    for (const held of hits) {
      if (held.ultrapeer !== ultrapeer || held.stage !== 'held') continue;
      held.stage = 'sent';
      const hit = Buffer.from(this.prepared[held.number]);
      if (isMeasured) this.yield.resultsSent += entryCount(hit);
      muidOf(query).copy(hit);
      setTtlAndHops(hit, hopsOf(query) + 1, 0);
      this.clock.after(held.afterMs, () => send(hit));
    }
  }

  private receive(hit: Buffer): void {
    const { startedAt, isMeasured, hits } = this.byKey.get(keyOf(hit))!;
    const tookMs = this.clock.now() - startedAt;
    if (!isMeasured || tookMs > this.load.patienceMs) return;
    const guid = hit.subarray(serventGuidAt(hit));
    const held = hits.find(({ number }) => guid.equals(this.prepared[number].subarray(-guid.length)))!;
    if (held.stage === 'received') return;
    held.stage = 'received';
    this.yield.resultsReceived += entryCount(hit);
    if (!held.isFar) return;
    this.yield.farResultsReceived += entryCount(hit);
    this.yield.farHitMs.push(tookMs);
  }
}
