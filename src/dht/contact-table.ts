import { type Endpoint, formatEndpoint } from '../wire/address.js';
import { type Contact, KUID_LENGTH, type Kuid } from '../wire/dht.js';
import { machineOf, subnetOf } from './host.js';

const PREFIX_BITS = 5;
/** How many contacts may have the same address, the same /24, and the same first bits of their ID. */
export const GROUP_LIMITS = { machine: 1, subnet: 10, bucket: 8 } as const;
export const MAX_CONTACTS = 2 ** PREFIX_BITS * GROUP_LIMITS.bucket;
const TIMEOUTS_BEFORE_REMOVAL = 3;

type Group = keyof typeof GROUP_LIMITS;
const GROUPS = Object.keys(GROUP_LIMITS) as Group[];

interface Entry {
  contact: Contact;
  groups: Record<Group, string | number>;
  heardAt: number;
  /** Since it last answered. */
  timeouts: number;
}

const bucketOf = ({ id }: Contact): number => Number(id >> BigInt(8 * KUID_LENGTH - PREFIX_BITS));

export const closerTo =
  (key: Kuid) =>
  (a: Contact, b: Contact): number =>
    Number((a.id ^ key) - (b.id ^ key));

/**
 * The nodes that have answered us. Kademlia's table is densest around the node's own ID, for the sake of those who ask
 * it. Nobody asks a passive node, so this one covers all IDs evenly, and every look-up starts equally close.
 */
export class ContactTable {
  /** By address, the longest silent first. */
  private readonly entries = new Map<string, Entry>();

  get size(): number {
    return this.entries.size;
  }

  /** Up to `count` that suit and answered their last request, the most recent first. */
  live(count: number, suits: (contact: Contact) => boolean): Contact[] {
    const live: Contact[] = [];
    for (const { contact, timeouts } of [...this.entries.values()].reverse())
      if (timeouts === 0 && suits(contact) && live.push(contact) === count) break;
    return live;
  }

  has(host: Endpoint): boolean {
    return this.entries.has(formatEndpoint(host));
  }

  closest(key: Kuid, count: number): Contact[] {
    const contacts = Array.from(this.entries.values(), ({ contact }) => contact);
    return contacts.sort(closerTo(key)).slice(0, count);
  }

  /** Up to `count` contacts that have been silent since `time`, the longest silent first. */
  silentSince(time: number, count: number): Contact[] {
    const silent: Contact[] = [];
    for (const { contact, heardAt } of this.entries.values())
      if (heardAt > time || silent.push(contact) === count) break;
    return silent;
  }

  onAnswer(contact: Contact, now: number): void {
    const address = formatEndpoint(contact);
    const isKnown = this.entries.get(address)?.contact.id === contact.id;
    this.entries.delete(address);
    const groups = { bucket: bucketOf(contact), machine: machineOf(contact), subnet: subnetOf(contact) };
    if (isKnown || GROUPS.every((group) => this.makeRoom(group, groups[group])))
      this.entries.set(address, { contact, groups, heardAt: now, timeouts: 0 });
  }

  onTimeout(host: Endpoint): void {
    const entry = this.entries.get(formatEndpoint(host));
    if (entry && ++entry.timeouts >= TIMEOUTS_BEFORE_REMOVAL) this.remove(host);
  }

  remove(host: Endpoint): void {
    this.entries.delete(formatEndpoint(host));
  }

  /** A newcomer never takes the place of a contact that answers, so a flood of new nodes cannot take the table over. */
  private makeRoom(group: Group, name: string | number): boolean {
    const rivals = [...this.entries.values()].filter(({ groups }) => groups[group] === name);
    if (rivals.length < GROUP_LIMITS[group]) return true;
    const failing = rivals.find(({ timeouts }) => timeouts > 0);
    if (failing) this.remove(failing.contact);
    return failing !== undefined;
  }
}
