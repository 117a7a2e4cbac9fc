import { randomBelow, type Random, seededRandom } from '../../src/base/random.js';
import { type Endpoint, ipv4Field } from '../../src/wire/address.js';
import { HEADER_LENGTH, markGuid, MUID_LENGTH } from '../../src/wire/message.js';
import { QrpTable, qrpTableOf } from '../../src/wire/qrp.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../src/wire/query.js';
import type { Responder } from '../replay/content.js';
import { type HitShape, realHits, smallHits } from './hits.js';

export const WORDS_PER_LEAF = 200;
/** LimeWire's size, and the one that gtk-gnutella picks for so many words. */
const TABLE_BITS = 17;
/** Assumed. An ultrapeer's table holds the words of all its leaves. */
const ULTRAPEER_TABLE_FILL = 0.3;
/** Made in advance and used in turn, or the load generator would not keep up. Far more than any window holds. */
const HITS_PREPARED = 4096;
const RESPONDER_IP_AT = HEADER_LENGTH + 3;

export interface Mix {
  /** Of the queries. An OOB query asks for semi-reliable UDP too, as gtk-gnutella's do. */
  oobShare: number;
  /** Of the queries: those that come again, from another ultrapeer. */
  duplicateShare: number;
  /** Of the links. */
  tlsShare: number;
  hits: (random: Random) => HitShape;
}

/** The hits of `real` follow a capture. Its three shares are assumed. */
export const MIXES = {
  plain: { oobShare: 0, duplicateShare: 0, tlsShare: 0, hits: smallHits },
  real: { oobShare: 0.5, duplicateShare: 0.3, tlsShare: 0.5, hits: realHits },
} satisfies Record<string, Mix>;

/** The query's number, in MUID bytes that neither OOB nor the GUID marks use. */
const NUMBER_AT = 9;
/** The hops behind each query that gets a hit. They give the hit a TTL that OSQH may shorten. */
const QUERY_HOPS = 2;

export const goesToUltrapeers = (number: number): boolean => number % 10 === 3;
export const getsHit = (number: number): boolean => number % 5 === 0;
export const numberOf = (message: Buffer): number => message.readUInt32LE(NUMBER_AT);

/** The seeded traffic: the same words and the same queries for every node that is measured. */
export class Workload {
  /** The leaf that each query is meant for. */
  readonly targets: number[] = [];

  private readonly random: Random = seededRandom(1);
  private readonly words: string[][];
  private readonly pairsUsed: number[];
  private readonly hits: Buffer[];
  private hitsUsed = 0;

  constructor(leaves: number, mix: Mix) {
    const word = (): string =>
      String.fromCharCode(...this.random.bytes(5 + randomBelow(this.random, 5)).map((byte) => 97 + (byte % 26)));
    this.words = Array.from({ length: leaves }, () => Array.from({ length: WORDS_PER_LEAF }, word));
    this.pairsUsed = new Array<number>(leaves).fill(0);
    const shape = mix.hits(seededRandom(3));
    const anybody = { address: { ip: '0.0.0.0', port: 6346 }, guid: Buffer.alloc(MUID_LENGTH) };
    const header = { muid: Buffer.alloc(MUID_LENGTH), ttl: QUERY_HOPS + 2 };
    this.hits = Array.from({ length: HITS_PREPARED }, () => shape(header, `${word()} ${word()}`, anybody));
  }

  /** As LimeWire fills it: with each word, and with the word less its last one and two letters. */
  tableOf(leaf: number): QrpTable {
    return qrpTableOf(
      TABLE_BITS,
      this.words[leaf].flatMap((word) => [word, word.slice(0, -1), word.slice(0, -2)]),
    );
  }

  ultrapeerTable(): QrpTable {
    const [table, random] = [new QrpTable(TABLE_BITS), seededRandom(4)];
    for (let slot = 0; slot < table.slots; slot++) table.set(slot, random.fraction() < ULTRAPEER_TABLE_FILL);
    return table;
  }

  /** `querier` makes it a secure OOB query. */
  nextQuery(querier: Endpoint | undefined): Buffer {
    const number = this.targets.length;
    const leaf = randomBelow(this.random, this.words.length);
    this.targets.push(leaf);
    // No text comes twice, since gtk-gnutella would throttle it.
    const pair = this.pairsUsed[leaf]++;
    const second = pair + 1 + Math.floor(pair / WORDS_PER_LEAF);
    const text = `${this.words[leaf][pair % WORDS_PER_LEAF]} ${this.words[leaf][second % WORDS_PER_LEAF]}`;
    const muid = markGuid(this.random.bytes(16));
    muid.writeUInt32LE(number, NUMBER_AT);
    const header = {
      muid: querier ? markOobMuid(muid, querier) : muid,
      // On its last hop a query would go only to the ultrapeers whose tables match.
      ...(goesToUltrapeers(number) ? { ttl: 3, hops: 1 } : { ttl: 1, hops: QUERY_HOPS }),
    };
    const flags = QueryFlag.oob | QueryFlag.semiReliableUdp;
    return encodeQuery(header, querier ? { text, flags, ggep: { SO: true } } : { text });
  }

  hitFor(query: Buffer, { address, guid }: Responder): Buffer {
    const hit = Buffer.from(this.hits[this.hitsUsed++ % HITS_PREPARED]);
    query.copy(hit, 0, 0, MUID_LENGTH);
    hit.set(ipv4Field(address.ip), RESPONDER_IP_AT);
    hit.set(guid, hit.length - MUID_LENGTH);
    return hit;
  }
}
