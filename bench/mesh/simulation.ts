// One run of the mesh: real cores, joined by the simulated network.
import { every } from '../../src/base/clock.js';
import { seededRandom } from '../../src/base/random.js';
import { Core } from '../../src/routing/core.js';
import { PING_WHEN_SILENT_MS } from '../../src/routing/links/keep-alive.js';
import type { Peer, PeerInfo } from '../../src/routing/peer.js';
import { defaultSettings, type Settings } from '../../src/settings/declarations.js';
import type { Endpoint } from '../../src/wire/address.js';
import { Fabric, type Host, type Queueing } from './fabric.js';
import { Leaf, type Ledger, type Querier } from './leaf.js';
import { SEARCHES_START_WITHIN_MS, type UltrapeerPlan, type World } from './world.js';

/** Long enough for the leaves' QRP tables to arrive. */
const SETTLE_MS = 500;
const STEP_MS = 1000;

export interface Scenario {
  /** The share of the ultrapeers that run OSQH. */
  adoption: number;
  loss: number;
  querier: Querier;
  /** What the links' queues add. None when left out. */
  queueing?: Queueing;
  settings?: Partial<Settings>;
}

export interface Outcome {
  /** All before compression. The UDP bytes include IP and UDP headers, and the datagrams that were lost. */
  bytes: Fabric['bytes'];
  hitsSent: number;
  hitsReceived: number;
  /** For each search that got a hit, in ascending order. */
  firstHitMs: number[];
}

class Ultrapeer implements Host {
  readonly address: Endpoint;
  readonly latencyMs: number;
  readonly isLeaf = false;
  readonly core: Core;
  readonly runsOsqh: boolean;

  constructor(
    readonly site: UltrapeerPlan,
    fabric: Fabric,
    settings: Settings,
    seed: number,
  ) {
    this.address = site.address;
    this.latencyMs = site.latencyMs;
    this.runsOsqh = settings.osqh;
    const send = (datagram: Buffer, to: Endpoint, done: (sent: boolean) => void): void => {
      fabric.sendDatagram(this, datagram, to);
      done(true);
    };
    const { address } = site;
    this.core = new Core({
      clock: fabric.clock,
      // Tokens are drawn apart from the choice of links, so that a search takes the same way with and without OSQH.
      random: { fraction: seededRandom(seed).fraction, bytes: seededRandom(~seed).bytes },
      settings,
      address,
      udp: { families: [4], send },
    });
    // As a connect-back would have shown. Until then a node does not ask for OOB for its leaves.
    this.core.reachability.udp = 'open';
  }

  get isBusy(): boolean {
    return this.core.searches.count + this.core.hits.shortcut.active.size + this.core.reliable.pending > 0;
  }

  receiveDatagram(datagram: Buffer, from: Endpoint): void {
    this.core.receiveDatagram(datagram, from);
  }

  addPeer(send: (message: Buffer) => boolean, info: PeerInfo): Peer {
    const close = (): never => {
      throw new Error(`${this.address.ip} closed its link to ${info.remote.ip}`);
    };
    return this.core.addPeer({ send, close }, info);
  }
}

function attachLeaves(world: World, fabric: Fabric, ultrapeers: readonly Ultrapeer[], ledger: Ledger): Leaf[] {
  return world.leaves.map((plan) => {
    const [leaf, ultrapeer] = [new Leaf(plan, fabric, ledger), ultrapeers[plan.ultrapeer]!];
    const toLeaf = fabric.pipe(ultrapeer, leaf, true, (message) => leaf.receive(message));
    const peer = ultrapeer.addPeer(toLeaf, { role: 'leaf', remote: leaf.address });
    leaf.send = fabric.pipe(leaf, ultrapeer, true, (message) => ultrapeer.core.receive(peer, message));
    for (const message of plan.qrp) leaf.send(message);
    fabric.add(leaf);
    return leaf;
  });
}

function join(fabric: Fabric, ends: readonly [Ultrapeer, Ultrapeer], degree: number): void {
  const peers: Peer[] = ends.map((end, index) => {
    const other = ends[1 - index]!;
    const send = fabric.pipe(end, other, false, (message) => other.core.receive(peers[1 - index]!, message));
    const peer = end.addPeer(send, {
      role: 'ultrapeer',
      remote: other.address,
      listenPort: other.address.port,
      degree,
      extendsProbes: true,
      osqh: other.runsOsqh,
    });
    // Sending each table over each link would take a third of a run, to the same end.
    peer.qrp = other.site.qrp;
    return peer;
  });
}

export function simulate(world: World, { adoption, loss, querier, queueing, settings }: Scenario): Outcome {
  const fabric = new Fabric(loss, 1, queueing);
  const { clock } = fabric;
  const ledger: Ledger = { hitsSent: 0, searches: [] };
  // The route table is allocated in advance, and this one never fills.
  const common = { ...defaultSettings(), maxRoutes: 4 * world.searches.length + 100, ...settings };
  const ultrapeers = world.ultrapeers.map(
    (site, index) =>
      new Ultrapeer(site, fabric, { ...common, osqh: index < adoption * world.ultrapeers.length }, index),
  );
  for (const ultrapeer of ultrapeers) fabric.add(ultrapeer);
  const leaves = attachLeaves(world, fabric, ultrapeers, ledger);
  clock.advance(SETTLE_MS);
  const degree = Math.round((2 * world.links.length) / ultrapeers.length);
  for (const [a, b] of world.links) join(fabric, [ultrapeers[a]!, ultrapeers[b]!], degree);
  // No pings are carried, so the cores must be told that their links are alive.
  every(clock, PING_WHEN_SILENT_MS, () => {
    for (const { core } of ultrapeers) for (const peer of core.peers) peer.lastHeardAt = clock.now();
  });

  const random = seededRandom(1);
  for (const search of world.searches)
    clock.after(search.atMs, () => leaves[search.leaf]!.search(search, querier, random));
  clock.advance(SEARCHES_START_WITHIN_MS);
  do clock.advance(STEP_MS);
  while (fabric.inFlight > 0 || ultrapeers.some(({ isBusy }) => isBusy));

  // TCP bytes are counted before compression, so UDP's must be too.
  const stats = ultrapeers.map(({ core }) => core.hits.shortcut.stats);
  const compressedAway = stats.reduce((sum, { hitBytesPlain, hitBytesSent }) => sum + hitBytesPlain - hitBytesSent, 0);
  return {
    bytes: { ...fabric.bytes, udp: fabric.bytes.udp + compressedAway },
    hitsSent: ledger.hitsSent,
    hitsReceived: ledger.searches.reduce((sum, { responders }) => sum + responders.size, 0),
    firstHitMs: ledger.searches
      .flatMap(({ startedAt, firstHitAt }) => (firstHitAt === undefined ? [] : firstHitAt - startedAt))
      .sort((a, b) => a - b),
  };
}
