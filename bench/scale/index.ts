// Whether the core's cost for each message stays the same when its tables are ten times larger.
import { VirtualClock } from '../../src/base/clock.js';
import { randomBelow, seededRandom } from '../../src/base/random.js';
import { formatTable } from '../../src/base/table.js';
import { Core } from '../../src/routing/core.js';
import { INDEX_BITS } from '../../src/routing/qrp/leaf-index.js';
import type { Peer, Role } from '../../src/routing/peer.js';
import { defaultSettings } from '../../src/settings/declarations.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { encodeQrpUpdate, qrpTableOf } from '../../src/wire/qrp.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../src/wire/query.js';
import { toBase32 } from '../../src/wire/urn.js';
import { encodeClaim } from '../../src/wire/vendor.js';

const BASE = { leaves: 200, routes: 100_000, buffers: 2000 };
const ULTRAPEERS = 40;
const WORDS_PER_LEAF = 200;
const ROUNDS = 7;
const QUERIES_PER_ROUND = 20_000;
const QUERIES_PER_MS = 5;
const DELAY_MS = 500;

const cpuMicros = (): number => process.cpuUsage().user + process.cpuUsage().system;
const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1];

/** A core whose links and UDP socket throw everything away. */
class Rig {
  readonly clock = new VirtualClock();
  readonly random = seededRandom(1);
  readonly core: Core;
  private readonly ultrapeers: Peer[];
  private readonly leaves: Peer[];
  private readonly words: string[][];

  constructor(readonly size: typeof BASE) {
    const { clock, random } = this;
    const settings = {
      ...defaultSettings(),
      maxRoutes: size.routes,
      osqhDelay: DELAY_MS,
      osqhFirstDelay: DELAY_MS,
      osqhTotalBuffer: 2 ** 28,
    };
    const udp = {
      families: [4] as const,
      send: (_bytes: Buffer, _to: unknown, done: (sent: boolean) => void) => done(true),
    };
    this.core = new Core({ clock, random, settings, udp, address: { ip: '203.0.113.1', port: 6346 } });
    const add = (role: Role): Peer =>
      this.core.addPeer({ send: () => true, close: () => undefined }, { role, remote: { ip: '203.0.113.2', port: 1 } });
    this.ultrapeers = Array.from({ length: ULTRAPEERS }, () => add('ultrapeer'));
    this.leaves = Array.from({ length: size.leaves }, () => add('leaf'));
    this.words = this.leaves.map((leaf) => {
      const words = Array.from({ length: WORDS_PER_LEAF }, () => toBase32(random.bytes(5)).toLowerCase());
      const table = qrpTableOf(INDEX_BITS, words);
      for (const message of encodeQrpUpdate(table, undefined, () => this.core.newMuid()))
        this.core.receive(leaf, message);
      return words;
    });
    for (let filled = 0; filled < size.routes; filled += QUERIES_PER_ROUND) this.routeQueries();
  }

  /** Microseconds for each query, with the route table full. */
  routeQueries(): number {
    const queries = Array.from({ length: QUERIES_PER_ROUND }, () => this.query(this.core.newMuid(), 0));
    this.keepLinksAlive();
    const before = cpuMicros();
    queries.forEach((query, index) => {
      if (index % QUERIES_PER_MS === 0) this.clock.advance(1);
      this.core.receive(this.ultrapeers[index % ULTRAPEERS], query);
    });
    return (cpuMicros() - before) / queries.length;
  }

  /** Microseconds for each hit from diversion to delivery, with `size.buffers` queries buffered at once. */
  shortcutHits(): number {
    const { core, random } = this;
    const exchanges = Array.from({ length: this.size.buffers }, (_, index) => {
      const querier = { ip: `198.51.${100 + (index >> 12)}.${index & 255}`, port: 6346 };
      const muid = markOobMuid(core.newMuid(), querier);
      core.receive(this.ultrapeers[index % ULTRAPEERS], this.query(muid, QueryFlag.oob));
      const entries = [{ index, size: 1000, name: 'a file.ogg', sha1: toBase32(random.bytes(20)) }];
      const hit = encodeHit({ muid, ttl: 4 }, { responder: querier, guid: core.guid, entries });
      return {
        querier,
        hit,
        claim: encodeClaim(muid, { count: 1, token: random.bytes(4), acceptsCompression: false }),
      };
    });
    const { deliveredByUdp } = core.stats.hits.outcomes;
    const deliveredBefore = deliveredByUdp.messages;
    this.keepLinksAlive();
    const before = cpuMicros();
    exchanges.forEach(({ hit }, index) => core.receive(this.leaves[index % this.leaves.length], hit));
    this.clock.advance(DELAY_MS);
    for (const { claim, querier } of exchanges) core.receiveDatagram(claim, querier);
    this.clock.advance(DELAY_MS);
    const spent = cpuMicros() - before;
    if (deliveredByUdp.messages - deliveredBefore !== exchanges.length) throw new Error('not every hit was delivered');
    return spent / exchanges.length;
  }

  private query(muid: Buffer, flags: number): Buffer {
    const words = this.words[randomBelow(this.random, this.words.length)];
    const text = `${words[randomBelow(this.random, WORDS_PER_LEAF)]} ${words[randomBelow(this.random, WORDS_PER_LEAF)]}`;
    return encodeQuery({ muid, ttl: 1, hops: 2 }, { text, flags });
  }

  private keepLinksAlive(): void {
    for (const peer of this.core.peers) peer.lastHeardAt = this.clock.now();
  }
}

export async function run(): Promise<void> {
  console.log(
    `Method: the real core on a virtual clock, with no sockets. CPU time for each message, as the median of ${ROUNDS}`,
  );
  console.log('rounds that alternate between the base size and ten times one of its numbers.\n');
  const base = new Rig(BASE);
  const cases = [
    ['leaves', 'query', (rig: Rig) => rig.routeQueries()],
    ['routes', 'query', (rig: Rig) => rig.routeQueries()],
    ['buffers', 'hit by OSQH', (rig: Rig) => rig.shortcutHits()],
  ] as const;
  const rows = cases.map(([name, unit, measure]) => {
    const large = new Rig({ ...BASE, [name]: 10 * BASE[name] });
    const rounds = Array.from({ length: ROUNDS }, () => [measure(base), measure(large)]);
    const [small, big] = [0, 1].map((side) => median(rounds.map((round) => round[side])));
    return [name, BASE[name], unit, small.toFixed(1), big.toFixed(1), `${(big / small).toFixed(2)}x`];
  });
  console.log(
    formatTable(['ten times the', 'base', 'for each', 'µs at base', 'µs at ten times', 'ratio'], rows).join('\n'),
  );
}
