// What is the same in every run of the mesh: the links, the files and the searches.
import { type Random, randomBelow, sample, seededRandom } from '../../src/base/random.js';
import type { Endpoint } from '../../src/wire/address.js';
import { qrpHash } from '../../src/wire/keywords.js';
import { markGuid } from '../../src/wire/message.js';
import { encodeQrpUpdate, QrpTable } from '../../src/wire/qrp.js';
import { between, HitMaker, type Responder, vocabulary } from '../replay/content.js';

export interface Shape {
  ultrapeers: number;
  /** Links from each ultrapeer to others. Even. */
  degree: number;
  leavesEach: number;
  searches: number;
}

/** A title is held by this many leaves, evenly on a logarithmic scale. */
export const HOLDERS = { min: 2, max: 200 };
export const LATENCY_MS = { min: 10, max: 60 };
export const SEARCHES_START_WITHIN_MS = 20_000;
const QRP_BITS = 16;

export interface Site {
  address: Endpoint;
  latencyMs: number;
}

export interface LeafPlan extends Site, Responder {
  ultrapeer: number;
  /** The hit that it has for each title, with a blank header. */
  hits: Map<string, Buffer>;
  qrp: Buffer[];
}

export interface UltrapeerPlan extends Site {
  /** Its leaves' tables, merged. */
  qrp: QrpTable;
}

export interface SearchPlan {
  leaf: number;
  title: string;
  atMs: number;
  muid: Buffer;
}

export interface World {
  /** Links and leaves are spread at random, so the first so many can be the ones that run OSQH. */
  ultrapeers: UltrapeerPlan[];
  links: [number, number][];
  leaves: LeafPlan[];
  searches: SearchPlan[];
}

/** Random rings laid over each other: connected, and all but regular. */
export function randomLinks(
  random: Random,
  { ultrapeers, degree }: Pick<Shape, 'ultrapeers' | 'degree'>,
): [number, number][] {
  const links = new Map<number, [number, number]>();
  for (let ring = 0; ring < degree / 2; ring++) {
    const order = sample(random, Array(ultrapeers).keys(), ultrapeers);
    order.forEach((a, index) => {
      const b = order[(index + 1) % ultrapeers]!;
      links.set(Math.min(a, b) * ultrapeers + Math.max(a, b), [a, b]);
    });
  }
  return [...links.values()];
}

function addTitles(table: QrpTable, titles: Iterable<string>): QrpTable {
  for (const title of titles) for (const word of title.split(' ')) table.set(table.slotOf(qrpHash(word)));
  return table;
}

export function createWorld(shape: Shape, seed: number): World {
  const random = seededRandom(seed);
  const site = (network: number, index: number): Site => ({
    address: { ip: `198.${network}.${Math.floor(index / 250)}.${(index % 250) + 1}`, port: 6346 },
    latencyMs: between(random, LATENCY_MS.min, LATENCY_MS.max),
  });
  const leaves = Array.from({ length: shape.ultrapeers * shape.leavesEach }, (_, index): LeafPlan => {
    return {
      ...site(19, index),
      guid: random.bytes(16),
      ultrapeer: index % shape.ultrapeers,
      hits: new Map(),
      qrp: [],
    };
  });
  const words = vocabulary(random, 2 * shape.searches + 1000);
  const maker = new HitMaker(random, words);
  const searches = Array.from({ length: shape.searches }, (_, index): SearchPlan => {
    const title = `${words[2 * index]} ${words[2 * index + 1]}`;
    const holders = Math.round(HOLDERS.min * (HOLDERS.max / HOLDERS.min) ** random.fraction());
    for (const leaf of sample(random, leaves, holders)) {
      leaf.hits.set(title, maker.make(random, { muid: Buffer.alloc(16) }, title, leaf));
    }
    const [leaf, atMs] = [randomBelow(random, leaves.length), randomBelow(random, SEARCHES_START_WITHIN_MS)];
    return { leaf, title, atMs, muid: markGuid(random.bytes(16)) };
  });
  const ultrapeers = Array.from({ length: shape.ultrapeers }, (_, index) => ({
    ...site(18, index),
    qrp: new QrpTable(QRP_BITS),
  }));
  for (const leaf of leaves) {
    leaf.qrp = encodeQrpUpdate(addTitles(new QrpTable(QRP_BITS), leaf.hits.keys()), undefined, () => Buffer.alloc(16));
    addTitles(ultrapeers[leaf.ultrapeer]!.qrp, leaf.hits.keys());
  }
  return { ultrapeers, links: randomLinks(random, shape), leaves, searches };
}
