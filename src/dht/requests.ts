import type { Timer } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import { type Endpoint, familyOf, formatEndpoint, scopeOf } from '../wire/address.js';
import { type Contact, type DhtReply, type DhtRequest, encodeDht, type Kuid, parseDht } from '../wire/dht.js';
import { guidKey, MUID_LENGTH } from '../wire/message.js';
import type { ContactTable } from './contact-table.js';
import { type DhtHost, isPrivate } from './host.js';
import type { DhtEvents } from './stats.js';

const VENDOR = 'OSQH';
export const REPLY_MS = 4000;
/** gtk-gnutella ignores an address's look-ups for 10 s after one, and its timer for that is coarse. */
export const LOOKUP_REST_MS = 12_000;
/** It does the same with pings, for 30 s. */
export const PING_REST_MS = 35_000;
const MAX_RESTING = 2000;

const REPLIES: Record<DhtRequest['kind'], DhtReply['kind'][]> = {
  ping: ['pong'],
  store: ['stored'],
  findNode: ['nodes'],
  findValue: ['nodes', 'values'],
};

export interface Answer {
  /** At the address that was asked, with the ID that it gives itself. */
  from: Contact;
  /** Its buffers last only as long as the call. */
  reply: DhtReply;
}

interface Pending {
  to: Endpoint;
  request: DhtRequest;
  timer: Timer;
  onEnd: (answer: Answer | undefined) => void;
}

const isLookup = (request: DhtRequest): boolean =>
  request.kind === 'findNode' || (request.kind === 'findValue' && request.creatorIds.length === 0);

/** Sends requests, matches their replies, and tells the table who answers. */
export class Requests {
  /** By MUID. */
  private readonly pending = new Map<string, Pending>();
  /** By address, when it takes the next look-up. */
  private readonly restEnds: ExpiringMap<number>;
  private readonly pinged: ExpiringMap<true>;
  private readonly instance: number;

  constructor(
    private readonly host: DhtHost,
    private readonly id: Kuid,
    private readonly table: ContactTable,
    private readonly events: DhtEvents,
  ) {
    this.restEnds = expiringMap(host.clock, MAX_RESTING, LOOKUP_REST_MS);
    this.pinged = expiringMap(host.clock, MAX_RESTING, PING_REST_MS);
    this.instance = host.random.bytes(1)[0]!;
  }

  /** The DHT is IPv4 only: gtk-gnutella stores no value of another address. */
  mayAsk(node: Endpoint, namedFromPrivate: boolean): boolean {
    return familyOf(node.ip) === 4 && this.host.mayContact(node, namedFromPrivate);
  }

  /** How long until `node` takes another look-up. */
  restOf(node: Endpoint): number {
    return Math.max(0, (this.restEnds.get(formatEndpoint(node)) ?? 0) - this.host.clock.now());
  }

  /** This node, as `to` must see it. Given a loopback address, real nodes take the datagram's source in its place. */
  selfToward(to: Endpoint): Contact {
    const { ip, port } = this.host.addressToward(to.ip);
    const isOfUse = familyOf(ip) === 4 && (scopeOf(ip) === 'public' || (scopeOf(ip) === 'private' && isPrivate(to)));
    return { id: this.id, vendor: VENDOR, version: 0, ip: isOfUse ? ip : '127.0.0.1', port };
  }

  /** The answer goes to the table. False if it could not be sent now. */
  ping(node: Endpoint): boolean {
    const name = formatEndpoint(node);
    if (this.pinged.has(name)) return true;
    const sent = this.send(node, { kind: 'ping' }, () => undefined);
    if (sent) this.pinged.set(name, true);
    return sent;
  }

  /** False if it could not be sent now. Otherwise `onEnd` is called once and later, with nothing after a timeout. */
  send(to: Endpoint, request: DhtRequest, onEnd: Pending['onEnd']): boolean {
    const { clock, random } = this.host;
    const muid = random.bytes(MUID_LENGTH);
    if (this.mayAsk(to, true)) {
      // The firewalled flag is what makes a node passive: others keep it out of their tables.
      const header = { muid, sender: this.selfToward(to), instance: this.instance };
      if (!this.host.send(encodeDht({ ...header, firewalled: true, shuttingDown: false, body: request }), to))
        return false;
      this.events.requests++;
    } else this.table.remove(to); // It has been blocked since it was named, and is treated as silent.

    const isEarly = isLookup(request) && this.restOf(to) > 0;
    if (isLookup(request) && !isEarly) this.startRest(to);
    const timer = clock.after(REPLY_MS, () => {
      this.pending.delete(guidKey(muid));
      this.events.timeouts++;
      if (!isEarly) this.table.onTimeout(to);
      onEnd(undefined);
    });
    this.pending.set(guidKey(muid), { to, request, timer, onEnd });
    return true;
  }

  /** False unless it is the reply to an open request. */
  receive(message: Buffer, source: Endpoint): boolean {
    const pending = this.pending.get(guidKey(message));
    if (pending?.to.ip !== source.ip) return false;
    const { sender, firewalled, shuttingDown, body } = parseDht(message);
    if (!(REPLIES[pending.request.kind] as string[]).includes(body.kind)) return false;
    this.pending.delete(guidKey(message));
    pending.timer.cancel();
    this.events.replies++;
    if (body.kind === 'nodes') this.startRest(pending.to);
    const from = { ...sender, ip: pending.to.ip, port: pending.to.port };
    if (firewalled || shuttingDown) this.table.remove(from);
    else this.table.onAnswer(from, this.host.clock.now());
    pending.onEnd({ from, reply: body as DhtReply });
    return true;
  }

  stop(): void {
    for (const { timer } of this.pending.values()) timer.cancel();
    this.pending.clear();
  }

  private startRest(node: Endpoint): void {
    this.restEnds.set(formatEndpoint(node), this.host.clock.now() + LOOKUP_REST_MS);
  }
}
