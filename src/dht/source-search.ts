import { type Endpoint, formatEndpoint } from '../wire/address.js';
import { ANY_TYPE, type Contact, type DhtValue, type Kuid } from '../wire/dht.js';
import { keyOfServent, parseProxies, parseSource, ValueType } from '../wire/dht-values.js';
import type { PushTarget } from '../wire/magnet.js';
import { unlessMalformed } from '../wire/malformed.js';
import { type DhtHost, isPrivate } from './host.js';
import { K, type Keeper, Lookup, type LookupGoal, type LookupParts } from './lookup.js';

export const MAX_SOURCES = 200;
/** Each costs a look-up of its own, for its push proxies. */
export const MAX_FIREWALLED_SOURCES = 8;
/** So that one liar cannot use them all up. */
const MAX_FIREWALLED_FROM_NODE = 4;
const MAX_PROXIES = 8;
const MAX_PROXIES_FROM_NODE = 4;

/** One way to the file. A firewalled servent has two: its push proxies, and its own address in case that works. */
export interface FoundSource {
  way: Endpoint | PushTarget;
  vendor: string;
  size: number | undefined;
  firewalled: boolean;
}

/** Finds who has published a file, and the push proxies of those who are firewalled. */
export class SourceSearch {
  /** It only grows, and so does a source's list of proxies. */
  readonly sources: FoundSource[] = [];
  /** Without an answer from any node, no sources does not mean that there are none. */
  wasAnswered = false;
  private readonly lookups = new Set<Lookup>();
  /** The addresses and the GUIDs that have been dealt with. */
  private readonly addresses = new Set<string>();
  private readonly guids = new Set<string>();
  private readonly firewalledFrom = new Map<string, number>();
  private waiting: { count: number; wake: () => void }[] = [];

  constructor(
    private readonly host: DhtHost,
    private readonly parts: LookupParts,
    key: Kuid,
    private readonly onEnd: () => void,
  ) {
    this.lookUp(key, { type: ValueType.source, onValue: (value, holder) => this.takeSource(value, holder) });
  }

  get isOver(): boolean {
    return this.lookups.size === 0;
  }

  /** Calls `wake` once there are `count` sources, or the search is over. */
  whenFound(count: number, wake: () => void): void {
    this.waiting.push({ count, wake });
    this.wakeWaiting();
  }

  end(): void {
    for (const lookup of this.lookups) lookup.cancel();
    this.lookups.clear();
    this.onEnd();
    this.wakeWaiting();
  }

  private lookUp(key: Kuid, values: LookupGoal['values']): void {
    const onEnd = (keepers: Keeper[]): void => {
      this.wasAnswered ||= keepers.length > 0;
      this.lookups.delete(lookup);
      if (this.isOver) this.onEnd();
      this.wakeWaiting();
    };
    const lookup = Lookup.start(this.parts, { key, width: K, values, onEnd });
    this.lookups.add(lookup);
  }

  private takeSource(value: DhtValue, holder: Contact): void {
    this.wasAnswered = true;
    const source = value.type === ValueType.source ? unlessMalformed(() => parseSource(value)) : undefined;
    if (!source) return;
    const { ip, vendor } = value.creator;
    const { guid, port, size, firewalled } = source;
    const address = { ip, port };
    const facts = { vendor, size, firewalled };
    const isUsable = this.host.mayContact(address, isPrivate(holder));
    if (isUsable && this.addresses.size < MAX_SOURCES && !this.addresses.has(formatEndpoint(address))) {
      this.addresses.add(formatEndpoint(address));
      this.add({ way: address, ...facts });
    }
    // A firewalled servent's own address may be private and its port 0, but a blocked one stays out.
    if (firewalled && !this.host.blocks(ip)) this.findProxies(guid, facts, holder);
  }

  private findProxies(guid: Buffer, facts: Omit<FoundSource, 'way'>, holder: Contact): void {
    const hex = guid.toString('hex');
    const fromHolder = this.firewalledFrom.get(holder.ip) ?? 0;
    if (this.guids.has(hex) || this.guids.size >= MAX_FIREWALLED_SOURCES || fromHolder >= MAX_FIREWALLED_FROM_NODE)
      return;
    this.guids.add(hex);
    this.firewalledFrom.set(holder.ip, fromHolder + 1);

    const proxies: Endpoint[] = [];
    const tellers: string[] = [];
    const onValue = (value: DhtValue, teller: Contact): void => {
      if (value.type !== ValueType.proxies && value.type !== ValueType.proxy) return;
      const listed = unlessMalformed(() => parseProxies(value));
      if (listed?.guid.toString('hex') !== hex) return;
      for (const proxy of listed.proxies) {
        if (proxies.length >= MAX_PROXIES || tellers.filter((ip) => ip === teller.ip).length >= MAX_PROXIES_FROM_NODE)
          return;
        const isKnown = proxies.some(({ ip, port }) => ip === proxy.ip && port === proxy.port);
        if (isKnown || !this.host.mayContact(proxy, isPrivate(teller))) continue;
        tellers.push(teller.ip);
        if (proxies.push(proxy) === 1) this.add({ way: { guid: hex, proxies }, ...facts });
      }
    };
    this.lookUp(keyOfServent(guid), { type: ANY_TYPE, onValue });
  }

  private add(source: FoundSource): void {
    this.sources.push(source);
    this.wakeWaiting();
  }

  private wakeWaiting(): void {
    const woken = this.waiting.filter(({ count }) => this.isOver || this.sources.length >= count);
    this.waiting = this.waiting.filter((waiter) => !woken.includes(waiter));
    for (const { wake } of woken) wake();
  }
}
