import { type Endpoint, formatEndpoint } from '../wire/address.js';
import { type Contact, KUID_LENGTH, type Kuid } from '../wire/dht.js';
import { machineOf, subnetOf } from './host.js';

const PREFIX_BITS = 5;
const BUCKET_SIZE = 8;
export const MAX_CONTACTS = 2 ** PREFIX_BITS * BUCKET_SIZE;
export const MAX_CONTACTS_IN_SUBNET = 10;
const TIMEOUTS_BEFORE_REMOVAL = 3;

interface Entry {
  contact: Contact;
  heardAt: number;
  /** Since it last answered. */
  timeouts: number;
}

const bucketOf = ({ id }: Contact): bigint => id >> BigInt(8 * KUID_LENGTH - PREFIX_BITS);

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

  /** Those that answered their last request, the most recent first. */
  get live(): Contact[] {
    return [...this.entries.values()].flatMap(({ contact, timeouts }) => (timeouts === 0 ? contact : [])).reverse();
  }

  has(host: Endpoint): boolean {
    return this.entries.has(formatEndpoint(host));
  }

  closest(key: Kuid, count: number): Contact[] {
    const contacts = Array.from(this.entries.values(), ({ contact }) => contact);
    return contacts.sort(closerTo(key)).slice(0, count);
  }

  /** The longest silent contact, if it has been silent since `time`. */
  silentSince(time: number): Contact | undefined {
    const [oldest] = this.entries.values();
    return oldest && oldest.heardAt <= time ? oldest.contact : undefined;
  }

  /** A newcomer never takes the place of a contact that answers, so a flood of new nodes cannot take the table over. */
  onAnswer(contact: Contact, now: number): void {
    this.remove(contact);
    const like = <Trait>(traitOf: (other: Contact) => Trait): Entry[] => {
      const trait = traitOf(contact);
      return [...this.entries.values()].filter((entry) => traitOf(entry.contact) === trait);
    };
    const hasRoom = (rivals: Entry[], limit: number): boolean => {
      if (rivals.length < limit) return true;
      const failing = rivals.find(({ timeouts }) => timeouts > 0);
      if (failing) this.remove(failing.contact);
      return failing !== undefined;
    };
    if (
      hasRoom(like(bucketOf), BUCKET_SIZE) &&
      hasRoom(like(machineOf), 1) &&
      hasRoom(like(subnetOf), MAX_CONTACTS_IN_SUBNET)
    )
      this.entries.set(formatEndpoint(contact), { contact, heardAt: now, timeouts: 0 });
  }

  onTimeout(host: Endpoint): void {
    const entry = this.entries.get(formatEndpoint(host));
    if (entry && ++entry.timeouts >= TIMEOUTS_BEFORE_REMOVAL) this.remove(host);
  }

  remove(host: Endpoint): void {
    this.entries.delete(formatEndpoint(host));
  }
}
