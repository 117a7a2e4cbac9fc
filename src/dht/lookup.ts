import type { Clock, Timer } from '../base/clock.js';
import { formatEndpoint } from '../wire/address.js';
import type { Contact, DhtRequest, DhtValue, Kuid } from '../wire/dht.js';
import { keepable } from '../wire/message.js';
import { closerTo, type ContactTable } from './contact-table.js';
import { isPrivate, machineOf, subnetOf } from './host.js';
import type { Answer, Requests } from './requests.js';

export const MAX_LOOKUP_REQUESTS = 100;
export const MAX_LOOKUP_MS = 30_000;
/** Kademlia's k: real nodes name this many contacts, and store a value on this many nodes. */
export const K = 20;
/** What gtk-gnutella holds under one key. */
export const MAX_VALUES_FROM_NODE = 16;

const PARALLEL_REQUESTS = 4;
/** Many listed nodes are gone. After this long the look-up goes on without one, though a late answer still counts. */
const SLOW_MS = 1000;
const UNSENT_RETRY_MS = 250;
/** Further nodes of a /24 are asked only for lack of others, so that one network cannot surround a key. */
const PREFERRED_IN_SUBNET = 3;
/** As many as fit one reply. */
const VALUES_PER_FETCH = 5;
/** A value that is only listed is fetched from a second node too, in case the first one lies. */
const FETCHES_PER_VALUE = 2;

export interface LookupParts {
  clock: Clock;
  table: ContactTable;
  requests: Requests;
}

/** A node that has answered, with its permission to store there. */
export interface Keeper {
  contact: Contact;
  token: Buffer;
}

export interface LookupGoal {
  key: Kuid;
  /** It ends once this many of the closest nodes have answered. */
  width: number;
  /** With this it looks for values, and somebody is waiting. Without, it looks for nodes, and waits for each to rest. */
  values?: { type: string; onValue: (value: DhtValue, holder: Contact) => void };
  /** Never called before `start` has returned. The keepers come closest first. */
  onEnd: (keepers: Keeper[]) => void;
}

interface Candidate {
  contact: Contact;
  /**
   * `askedEarly`: before it had rested, so it may well not answer, and holds up no other request.
   * `ignored`: it did not answer that, and is asked once more after its rest.
   */
  state: 'new' | 'asked' | 'askedEarly' | 'slow' | 'ignored' | 'answered' | 'silent';
  token?: Buffer;
  /** The creators of the values that it has listed, and that are yet to be fetched. */
  listed: Kuid[];
  valuesTaken: number;
}

/**
 * One walk toward a key. Whatever the replies say, it ends within `MAX_LOOKUP_REQUESTS` and `MAX_LOOKUP_MS`. A value does
 * not end it early, because it may be false and the true ones further on.
 */
export class Lookup {
  /** By address, since an ID is only somebody's word. */
  private readonly candidates = new Map<string, Candidate>();
  private readonly fetchesOf = new Map<Kuid, number>();
  private readonly endsAt: number;
  private requestsLeft = MAX_LOOKUP_REQUESTS;
  private unanswered = 0;
  private wakeUp: Timer;
  private isOver = false;

  private constructor(
    private readonly parts: LookupParts,
    private readonly goal: LookupGoal,
  ) {
    this.endsAt = parts.clock.now() + MAX_LOOKUP_MS;
    for (const contact of parts.table.closest(goal.key, 2 * K)) this.consider(contact);
    this.wakeUp = parts.clock.after(0, () => this.advance());
  }

  static start(parts: LookupParts, goal: LookupGoal): Lookup {
    return new Lookup(parts, goal);
  }

  /** `onEnd` is not called. */
  cancel(): void {
    this.isOver = true;
    this.wakeUp.cancel();
  }

  private consider(contact: Contact): void {
    const known = this.candidates.get(formatEndpoint(contact));
    if (!known) this.candidates.set(formatEndpoint(contact), { contact, state: 'new', listed: [], valuesTaken: 0 });
    // Otherwise a liar could hide a node by naming it first, with a far ID.
    else if (known.state === 'new' && closerTo(this.goal.key)(contact, known.contact) < 0) known.contact = contact;
  }

  private closest(counts: (candidate: Candidate) => boolean): Candidate[] {
    const closer = closerTo(this.goal.key);
    const sorted = [...this.candidates.values()].filter(counts).sort((a, b) => closer(a.contact, b.contact));
    const inSubnet = new Map<string, number>();
    const [preferred, crowding]: [Candidate[], Candidate[]] = [[], []];
    for (const candidate of sorted) {
      const subnet = subnetOf(candidate.contact);
      const before = inSubnet.get(subnet) ?? 0;
      inSubnet.set(subnet, before + 1);
      (before < PREFERRED_IN_SUBNET ? preferred : crowding).push(candidate);
      if (preferred.length === this.goal.width) break;
    }
    return [...preferred, ...crowding].slice(0, this.goal.width);
  }

  private advance(): void {
    if (this.isOver) return;
    const { clock } = this.parts;
    this.wakeUp.cancel();
    const msLeft = this.endsAt - clock.now();
    const waitMs = msLeft > 0 ? Math.min(this.fetchListed(), this.askClosest()) : Infinity;
    if (msLeft > 0 && (this.unanswered > 0 || waitMs < msLeft)) {
      this.wakeUp = clock.after(Math.min(waitMs, msLeft), () => this.advance());
      return;
    }
    this.isOver = true;
    const keepers = this.closest(({ token }) => token !== undefined);
    this.goal.onEnd(keepers.map(({ contact, token }) => ({ contact, token: token! })));
  }

  /** Returns how long until it can send a request that it had to hold back. */
  private askClosest(): number {
    const shortlist = this.closest(({ state }) => state !== 'slow' && state !== 'silent');
    let free = PARALLEL_REQUESTS - [...this.candidates.values()].filter(({ state }) => state === 'asked').length;
    let waitMs = Infinity;
    for (const candidate of shortlist) {
      if (free <= 0 || this.requestsLeft === 0) break;
      if (candidate.state !== 'new' && candidate.state !== 'ignored') continue;
      const restMs = this.parts.requests.restOf(candidate.contact);
      // A node that has the value, or is near the key, answers without a rest. So a search tries at once.
      const triesEarly = this.goal.values !== undefined && candidate.state === 'new';
      if (restMs > 0 && !triesEarly) waitMs = Math.min(waitMs, restMs);
      else if (!this.ask(candidate, restMs > 0)) waitMs = Math.min(waitMs, UNSENT_RETRY_MS);
      else if (restMs === 0) free--;
    }
    return waitMs;
  }

  private ask(candidate: Candidate, isEarly: boolean): boolean {
    const { key, values } = this.goal;
    const request: DhtRequest = values
      ? { kind: 'findValue', key, type: values.type, creatorIds: [] }
      : { kind: 'findNode', key };
    const sent = this.send(candidate, request, (answer) => {
      slowTimer.cancel();
      candidate.state = answer ? 'answered' : isEarly ? 'ignored' : 'silent';
      if (answer) this.takeAnswer(candidate, answer);
    });
    if (!sent) return false;
    candidate.state = isEarly ? 'askedEarly' : 'asked';
    const slowTimer = this.parts.clock.after(SLOW_MS, () => {
      candidate.state = 'slow';
      this.advance();
    });
    return true;
  }

  private takeAnswer(candidate: Candidate, { from, reply }: Answer): void {
    candidate.contact = from;
    if (reply.kind === 'nodes') {
      candidate.token = keepable(reply.token);
      const named = reply.contacts.slice(0, K).filter((other) => this.parts.requests.mayAsk(other, isPrivate(from)));
      for (const other of new Map(named.map((contact) => [machineOf(contact), contact])).values()) this.consider(other);
    } else if (reply.kind === 'values') {
      candidate.listed = reply.creatorIds.slice(0, MAX_VALUES_FROM_NODE);
      this.takeValues(candidate, reply.values);
    }
  }

  private takeValues(holder: Candidate, values: DhtValue[]): void {
    for (const value of values) {
      if (value.key === this.goal.key && holder.valuesTaken++ < MAX_VALUES_FROM_NODE)
        this.goal.values?.onValue(value, holder.contact);
    }
  }

  /** Returns what `askClosest` does. */
  private fetchListed(): number {
    const { key, values } = this.goal;
    const fetches = (id: Kuid): number => this.fetchesOf.get(id) ?? 0;
    for (const holder of this.candidates.values()) {
      while (values && holder.listed.length > 0 && this.requestsLeft > 0) {
        holder.listed = holder.listed.filter((id) => fetches(id) < FETCHES_PER_VALUE);
        const creatorIds = holder.listed.slice(0, VALUES_PER_FETCH);
        if (creatorIds.length === 0) break;
        const sent = this.send(holder, { kind: 'findValue', key, type: values.type, creatorIds }, (answer) => {
          if (answer?.reply.kind === 'values') this.takeValues(holder, answer.reply.values);
        });
        if (!sent) return UNSENT_RETRY_MS;
        holder.listed.splice(0, creatorIds.length);
        for (const id of creatorIds) this.fetchesOf.set(id, fetches(id) + 1);
      }
    }
    return Infinity;
  }

  private send({ contact }: Candidate, request: DhtRequest, onEnd: (answer: Answer | undefined) => void): boolean {
    const sent = this.parts.requests.send(contact, request, (answer) => {
      this.unanswered--;
      if (this.isOver) return;
      onEnd(answer);
      this.advance();
    });
    if (sent) {
      this.unanswered++;
      this.requestsLeft--;
    }
    return sent;
  }
}
