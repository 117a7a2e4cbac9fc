import { every, type Timer } from '../../base/clock.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { sample } from '../../base/random.js';
import { TokenBucket } from '../../base/token-bucket.js';
import { DhtNode } from '../../dht/dht-node.js';
import { isPrivate } from '../../dht/host.js';
import { type Endpoint, formatEndpoint, packEndpoint, scopeOf } from '../../wire/address.js';
import type { Contact, Kuid } from '../../wire/dht.js';
import {
  asksForDhtHosts,
  dhtHostsInPong,
  type DhtMode,
  encodeDhtContacts,
  modeInFeatures,
  modeInPong,
  parseDhtContacts,
  PASSIVE_PONG_MARK,
} from '../../wire/dht-hints.js';
import type { GgepFields } from '../../wire/ggep.js';
import { guidKey, kindOf } from '../../wire/message.js';
import { encodePing, parsePong } from '../../wire/ping-pong.js';
import type { Context } from '../context.js';
import type { Peer } from '../peer.js';
import type { DhtHooks } from './dht-hooks.js';

const TICK_MS = 2000;
/** As LimeWire's ultrapeers do. A passive leaf drops a contact at its first silence, so it needs a steady supply. */
export const CONTACTS_GIVEN = 10;
export const FEED_LEAF_MS = 60_000;
/** gtk-gnutella answers one UDP ping a minute from an address. */
const ASK_AGAIN_MS = 65_000;
/** Each is a rate a second, then a burst: of the hosts that we ask for contacts, and that one link may name. */
const ASK_RATE = [0.2, 4] as const;
export const LINK_HINT_RATE = [0.2, 20] as const;
const MAX_ASKED = 64;
/** How long a NAT may keep a path open. */
const NAT_MEMORY_MS = 300_000;
const MAX_SENT_TO = 5000;

interface Neighbour {
  mode: DhtMode | undefined;
  hintRate: TokenBucket;
  fedAt: number;
}

/** Joins a DHT node to the Gnutella side: it learns contacts from neighbours and pongs, and gives contacts to them. */
export class DhtGossip implements DhtHooks {
  readonly node: DhtNode;

  private readonly neighbours = new WeakMap<Peer, Neighbour>();
  /** By address, the MUID of our ping for contacts. */
  private readonly asked: ExpiringMap<string>;
  private readonly askRate: TokenBucket;
  private readonly sentTo: ExpiringMap<true>;
  private readonly ticker: Timer;

  constructor(
    private readonly context: Context,
    id: Kuid,
  ) {
    const { clock, random, policy, ownAddress, udp } = context;
    this.asked = expiringMap(clock, MAX_ASKED, ASK_AGAIN_MS);
    this.askRate = new TokenBucket(...ASK_RATE, clock.now());
    this.sentTo = expiringMap(clock, MAX_SENT_TO, NAT_MEMORY_MS);
    this.node = new DhtNode(
      {
        clock,
        random,
        send: (datagram, to) => this.send(datagram, to),
        hasBandwidthToSpare: () => udp.hasRoomFor(0, 1),
        mayContact: (host, namedFromPrivate) => this.mayContact(host, namedFromPrivate),
        blocks: (ip) => policy.blocks(ip),
        addressToward: (ip) => ownAddress.toward(ip),
      },
      id,
    );
    this.ticker = every(clock, TICK_MS, () => this.tick());
  }

  onDatagram(message: Buffer, from: Endpoint): boolean {
    if (kindOf(message) === 'dht') return this.node.receive(message, from);
    if (this.asked.get(formatEndpoint(from)) !== guidKey(message)) return false;
    // One answer is enough, but the host is still not asked again for a while.
    this.asked.set(formatEndpoint(from), '');
    const named = dhtHostsInPong(message, { orPlainList: true }).slice(0, 2 * CONTACTS_GIVEN);
    for (const host of modeInPong(message) === 'active' ? [from, ...named] : named)
      this.node.hear(host, isPrivate(from));
    return true;
  }

  onHints(message: Buffer, from: Peer): void {
    if (!this.node.wantsHints) return;
    if (kindOf(message) === 'vendor') {
      for (const contact of parseDhtContacts(message)) this.takeHint(contact, 'active', from);
      return;
    }
    this.takeHint(parsePong(message).host, modeInPong(message), from);
    for (const host of dhtHostsInPong(message)) this.takeHint(host, 'active', from);
  }

  onFeatures(features: ReadonlyMap<string, number>, from: Peer): void {
    const mode = (this.neighbour(from).mode = modeInFeatures(features));
    if (from.listenAddress) this.takeHint(from.listenAddress, mode, from);
  }

  pongFields(ping: Buffer, askerIp: string): GgepFields {
    const contacts = asksForDhtHosts(ping) ? this.contactsFor(scopeOf(askerIp) !== 'public') : [];
    return {
      DHT: this.node.contactCount > 0 && PASSIVE_PONG_MARK,
      DHTIPP: contacts.length > 0 && Buffer.concat(contacts.map(packEndpoint)),
    };
  }

  hasLatelySentTo(ip: string): boolean {
    return this.sentTo.has(ip);
  }

  stop(): void {
    this.ticker.cancel();
    this.node.stop();
  }

  private send(datagram: Buffer, to: Endpoint): boolean {
    const sent = this.context.udp.sendSpare(datagram, to);
    if (sent) this.sentTo.set(to.ip, true);
    return sent;
  }

  private mayContact(host: Endpoint, namedFromPrivate: boolean): boolean {
    return !this.context.policy.objection(host, namedFromPrivate) && !this.context.ownAddress.is(host);
  }

  private neighbour(peer: Peer): Neighbour {
    let neighbour = this.neighbours.get(peer);
    if (!neighbour) {
      const hintRate = new TokenBucket(...LINK_HINT_RATE, this.context.clock.now());
      this.neighbours.set(peer, (neighbour = { mode: undefined, hintRate, fedAt: -Infinity }));
    }
    return neighbour;
  }

  private takeHint(host: Endpoint, mode: DhtMode | undefined, teller: Peer): void {
    const isOfUse = (mode === 'active' || mode === 'passive') && this.node.wantsHints;
    if (isOfUse && this.neighbour(teller).hintRate.take(1, this.context.clock.now())) this.follow(host, mode, teller);
  }

  /** An active node may become a contact. A passive one can only name others. */
  private follow(host: Endpoint, mode: DhtMode | undefined, teller: Peer): void {
    if (mode === 'active') this.node.hear(host, teller.isPrivate);
    else if (mode === 'passive' && this.mayContact(host, teller.isPrivate)) this.askForContacts(host);
  }

  private askForContacts(host: Endpoint): void {
    if (this.asked.has(formatEndpoint(host)) || !this.askRate.take(1, this.context.clock.now())) return;
    const muid = this.context.newMuid();
    if (this.send(encodePing({ muid }, { DHTIPP: true }), host)) this.asked.set(formatEndpoint(host), guidKey(muid));
  }

  /** Drawn from the most recently heard, so that not every leaf leans on the same nodes. */
  private contactsFor(askerIsPrivate: boolean): Contact[] {
    return sample(this.context.random, this.node.liveContacts(5 * CONTACTS_GIVEN, askerIsPrivate), CONTACTS_GIVEN);
  }

  private tick(): void {
    const { clock, leaves, ultrapeers } = this.context;
    const now = clock.now();
    if (this.node.contactCount === 0) {
      for (const peer of [...ultrapeers, ...leaves])
        if (peer.listenAddress) this.follow(peer.listenAddress, this.neighbours.get(peer)?.mode, peer);
      return;
    }
    // One message serves all the leaves that are due.
    const messages = new Map<boolean, Buffer | undefined>();
    for (const leaf of leaves) {
      const neighbour = this.neighbours.get(leaf);
      if (neighbour?.mode !== 'passiveLeaf' || now < neighbour.fedAt + FEED_LEAF_MS) continue;
      if (!messages.has(leaf.isPrivate)) {
        const contacts = this.contactsFor(leaf.isPrivate);
        messages.set(leaf.isPrivate, contacts.length > 0 ? encodeDhtContacts(contacts) : undefined);
      }
      const message = messages.get(leaf.isPrivate);
      if (message && leaf.send(message)) neighbour.fedAt = now;
    }
  }
}
