// A core with its DHT among modelled nodes, on a virtual clock. The model has the rules that gtk-gnutella and LimeWire
// enforce, and test/interop/dht.test.ts holds the same code against the real ones.
import { createHash } from 'node:crypto';
import { silentLog } from '../../../src/base/log.js';
import { DhtService } from '../../../src/net/dht/dht-service.js';
import { formatEndpoint } from '../../../src/wire/address.js';
import { ANY_TYPE, encodeDht, kuidOf, parseDht, uint16BE } from '../../../src/wire/dht.js';
import { encodeSource, keyOfServent } from '../../../src/wire/dht-values.js';
import { encodeGgep } from '../../../src/wire/ggep.js';
import { fromBase32, toBase32 } from '../../../src/wire/urn.js';
import { ipBytes } from '../../support/core-messages.js';
import { Rig, times } from '../../support/core-rig.js';

export const MINUTE = 60_000;
export const ROUND_TRIP_MS = 100;
const QUOTA_REACHED = 11;

const digest = (text) => createHash('sha1').update(String(text)).digest();
export const hashOf = (name) => toBase32(digest(name));
export const keyOf = (sha1) => kuidOf(fromBase32(sha1));
export const contactAt = (ip, id = kuidOf(digest(ip))) => ({ ip, port: 6346, id, vendor: 'GTKG', version: 0 });
export const guidOf = (name) => digest(name).subarray(0, 16);
const byDistanceTo = (key) => (a, b) => ((a.id ^ key) < (b.id ^ key) ? -1 : 1);

export function sourceValue(sha1, ip, { firewalled = false, port = 6346 } = {}) {
  const source = { guid: guidOf(ip), port, firewalled, tls: false, size: 1000, tigerRoot: undefined };
  return { ...encodeSource(source), key: keyOf(sha1), creator: contactAt(ip) };
}

export function proxiesValue(ip, proxyIps) {
  const proxies = Buffer.concat(proxyIps.flatMap((proxy) => [Buffer.of(6), ipBytes(proxy), uint16BE(6346)]));
  const data = encodeGgep({ 'client-id': guidOf(ip), proxies });
  return { type: 'PROX', version: 0, data, key: keyOfServent(guidOf(ip)), creator: contactAt(ip) };
}

export class ModelNode {
  /** Each is a value with its `expiresAt`. */
  held = [];
  isDead = false;
  /** Values that it takes from one address. */
  quota = Infinity;
  /** Look-ups and pings that came too soon after the last. */
  throttled = 0;
  /** Replaces its honest answer. */
  lie = undefined;
  private lastAt = { ping: -Infinity, find: -Infinity };
  private known;

  constructor(
    readonly contact,
    private readonly all,
  ) {}

  answer({ body, sender }, from, now) {
    if (this.isDead) return undefined;
    if (this.lie && body.kind !== 'ping') return this.lie(body);
    this.held = this.held.filter(({ expiresAt }) => expiresAt > now);
    const token = digest(this.contact.ip + from.ip).subarray(0, 4);
    if (body.kind === 'ping')
      return this.allows('ping', 30_000, now) ? { kind: 'pong', yourAddress: from, estimatedSize: 1 } : undefined;
    if (body.kind === 'store') {
      const statuses = body.values.map((value) => ({
        key: value.key,
        creatorId: value.creator.id,
        code: token.equals(body.token) && value.creator.ip === sender.ip ? this.store(value, now) : 2,
      }));
      return { kind: 'stored', statuses };
    }
    const isAsked = ({ key, type }) => key === body.key && [type, ANY_TYPE].includes(body.type);
    const found = body.kind === 'findValue' ? this.held.filter(isAsked) : [];
    if (found.length > 0) {
      // As LimeWire does, it only lists its values if it has several.
      const isListed = found.length > 1 && body.creatorIds.length === 0;
      const values = found.filter(({ creator }) => found.length === 1 || body.creatorIds.includes(creator.id));
      return { kind: 'values', load: 0, values, creatorIds: isListed ? found.map(({ creator }) => creator.id) : [] };
    }
    if (!this.allows('find', 10_000, now)) return undefined;
    return { kind: 'nodes', token, contacts: this.table.toSorted(byDistanceTo(body.key)).slice(0, 20) };
  }

  private store(value, now) {
    this.held = this.held.filter(({ key, creator }) => key !== value.key || creator.id !== value.creator.id);
    if (this.held.filter(({ creator }) => creator.ip === value.creator.ip).length >= this.quota) return QUOTA_REACHED;
    this.held.push({ ...value, expiresAt: now + 60 * MINUTE });
    return 1;
  }

  private allows(kind, gapMs, now) {
    if (now < this.lastAt[kind] + gapMs) return void this.throttled++;
    this.lastAt[kind] = now;
    return true;
  }

  /** Kademlia's buckets, so that a look-up takes several hops. */
  private get table() {
    const sizes = [];
    return (this.known ??= this.all
      .map(({ contact }) => contact)
      .filter(({ id }) => {
        const bucket = (id ^ this.contact.id).toString(2).length;
        return id !== this.contact.id && (sizes[bucket] = (sizes[bucket] ?? 0) + 1) <= 20;
      }));
  }
}

export class World extends Rig {
  nodes: ModelNode[] = [];
  /** All that the DHT has sent, each with its `to` and `at`. */
  requests = [];
  service: DhtService;
  private byAddress = new Map();

  /** Each node is in a /24 of its own, unless `ipOf` says otherwise. Only the first is known at the start. */
  static async start({
    size = 200,
    ipOf = (n) => `198.${18 + (n >> 8)}.${n & 255}.1`,
    joins = true,
    ...settings
  } = {}) {
    const world = new World({ dht: true, ...settings });
    for (const ip of times(size, ipOf)) world.addNode(contactAt(ip));
    const record = world.transmit;
    world.transmit = (bytes, to, done) => {
      if (bytes[16] !== 0x44) return record(bytes, to, done);
      world.deliver(parseDht(bytes), to);
      done(true);
    };
    world.service = (await DhtService.load(undefined, silentLog))(world.core);
    if (joins) {
      world.dht.startFrom(world.nodes[0].contact);
      world.advance(20_000);
    }
    return world;
  }

  get dht() {
    return this.service.node;
  }

  get throttled() {
    return this.nodes.reduce((sum, node) => sum + node.throttled, 0);
  }

  addNode(contact) {
    const node = new ModelNode(contact, this.nodes);
    this.nodes.push(node);
    this.byAddress.set(formatEndpoint(contact), node);
    return node;
  }

  closest(key, count) {
    return this.nodes.toSorted((a, b) => byDistanceTo(key)(a.contact, b.contact)).slice(0, count);
  }

  plant(value, holders = this.closest(value.key, 20)) {
    for (const node of holders) node.held.push({ ...value, expiresAt: Infinity });
  }

  /** The keys of our own values that some node holds. */
  get ourKeys() {
    const isOurs = ({ creator, expiresAt }) => creator.id === this.dht.id && expiresAt > this.clock.now();
    return new Set(this.nodes.flatMap(({ held }) => held.filter(isOurs).map(({ key }) => key)));
  }

  /** Runs a search to its end. */
  search(sha1) {
    const [startedAt, sentBefore] = [this.clock.now(), this.requests.length];
    const search = this.dht.findSources(sha1);
    let firstMs;
    search.whenFound(1, () => (firstMs = this.clock.now() - startedAt));
    while (!search.isOver) this.advance(ROUND_TRIP_MS);
    const ways = search.sources.map(({ way }) =>
      'guid' in way ? `push ${way.proxies.map(({ ip }) => ip).join(' ')}` : way.ip,
    );
    return { ways, firstMs, ms: this.clock.now() - startedAt, sent: this.requests.slice(sentBefore) };
  }

  /** Shares files, given as `{ name: otherSources }`, or as a count of rare ones named by their numbers. */
  share(files) {
    const library = { revision: 0, files, walked: 0 };
    const itemOf = (name, otherSources) => ({ sha1: hashOf(name), size: 1000, tigerRoot: undefined, otherSources });
    const met = new Map();
    this.service.publish({
      get revision() {
        return library.revision;
      },
      *hashes() {
        const names = typeof files === 'number' ? new Array(files).keys() : Object.keys(files);
        for (const name of names) {
          library.walked++;
          met.set(hashOf(name), name);
          yield itemOf(name, files[name] ?? 0);
        }
      },
      hashOf(sha1) {
        const name = met.get(sha1);
        return typeof files === 'number' || name in files ? itemOf(name, files[name] ?? 0) : undefined;
      },
    });
    return library;
  }

  private deliver(message, to) {
    this.requests.push({ ...message, to, at: this.clock.now() });
    const node = this.byAddress.get(formatEndpoint(to));
    const body = node?.answer(message, message.sender, this.clock.now());
    if (!body) return;
    const header = { muid: message.muid, sender: node.contact, instance: 0, firewalled: false, shuttingDown: false };
    this.clock.after(ROUND_TRIP_MS, () => this.datagram(encodeDht({ ...header, body }), to));
  }
}
