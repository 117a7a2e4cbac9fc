import { randomBelow, type Random, seededRandom } from '../../src/base/random.js';
import { INDEX_BITS } from '../../src/routing/qrp/leaf-index.js';
import type { Endpoint } from '../../src/wire/address.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { markGuid, muidOf } from '../../src/wire/message.js';
import { type QrpTable, qrpTableOf } from '../../src/wire/qrp.js';
import { encodeQuery, markOobMuid, parseQuery, QueryFlag } from '../../src/wire/query.js';
import { toBase32 } from '../../src/wire/urn.js';

export const ULTRAPEERS = 40;
export const LEAVES = 200;
export const WORDS_PER_LEAF = 200;
export const ENTRIES_PER_HIT = 3;

/** The query's number, in MUID bytes that neither OOB nor the GUID marks use. */
const NUMBER_AT = 9;
/** The hops that each query has behind it, which gives its hit a TTL that OSQH may shorten. */
const QUERY_HOPS = 2;

export const goesToUltrapeers = (number: number): boolean => number % 10 === 3;
export const getsHit = (number: number): boolean => number % 5 === 0;
export const numberOf = (message: Buffer): number => message.readUInt32LE(NUMBER_AT);

/** The seeded traffic: the same words and the same queries for every node that is measured. */
export class Workload {
  private readonly random: Random = seededRandom(1);
  private readonly words: string[][];
  private readonly pairsUsed = new Array<number>(LEAVES).fill(0);
  /** The leaf that each query is meant for. */
  readonly targets: number[] = [];

  constructor() {
    const word = (): string =>
      String.fromCharCode(...this.random.bytes(5 + randomBelow(this.random, 5)).map((byte) => 97 + (byte % 26)));
    this.words = Array.from({ length: LEAVES }, () => Array.from({ length: WORDS_PER_LEAF }, word));
  }

  tableOf(leaf: number): QrpTable {
    return qrpTableOf(INDEX_BITS, this.words[leaf]);
  }

  /** `querier` makes it a secure OOB query. */
  nextQuery(querier: Endpoint | undefined): Buffer {
    const number = this.targets.length;
    const leaf = randomBelow(this.random, LEAVES);
    this.targets.push(leaf);
    // No text comes twice, since gtk-gnutella would throttle it.
    const pair = this.pairsUsed[leaf]++;
    const second = pair + 1 + Math.floor(pair / WORDS_PER_LEAF);
    const text = `${this.words[leaf][pair % WORDS_PER_LEAF]} ${this.words[leaf][second % WORDS_PER_LEAF]}`;
    const muid = markGuid(this.random.bytes(16));
    muid.writeUInt32LE(number, NUMBER_AT);
    const header = {
      muid: querier ? markOobMuid(muid, querier) : muid,
      ttl: goesToUltrapeers(number) ? 2 : 1,
      hops: QUERY_HOPS,
    };
    return encodeQuery(header, querier ? { text, flags: QueryFlag.oob, ggep: { SO: true } } : { text });
  }

  hitFor(query: Buffer, responder: Endpoint, guid: Buffer): Buffer {
    const { text } = parseQuery(query);
    const entries = Array.from({ length: ENTRIES_PER_HIT }, (_, track) => ({
      index: randomBelow(this.random, 5000),
      size: 2_000_000 + randomBelow(this.random, 8_000_000),
      name: `${text} - track ${track + 1}.ogg`,
      sha1: toBase32(this.random.bytes(20)),
    }));
    return encodeHit({ muid: muidOf(query), ttl: QUERY_HOPS + 2 }, { responder, guid, entries, vendor: 'RAZA' });
  }
}
