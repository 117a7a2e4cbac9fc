import type { Clock } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import { subscriberOf } from '../wire/address.js';

const MAX_ADDRESSES = 256;
const MEMORY_MS = 300_000;
/** Past this many, an address's older messages count for less and less. */
const MESSAGES_REMEMBERED = 64;
const RECOUNT_MS = 1000;

/** Loss above this is too much for hits that nobody acknowledges. */
const TOLERATED_LOSS = 0.02;
/** Loss toward fewer addresses than this may be their own, or made up. */
const LOSSY_ADDRESSES_NEEDED = 4;

interface Reading {
  /** The share of datagrams lost one way. Undefined when nothing has been acknowledged lately. */
  loss: number | undefined;
  /** So much is lost, toward so many addresses, that the fault must be at our end. */
  isOwnUdpLossy: boolean;
}

/** Estimates UDP loss from how often a one-datagram message had to be sent again. Each address has the same weight. */
export class LossMeter {
  private readonly tallies: ExpiringMap<{ messages: number; repeated: number }>;
  private latest: Reading = { loss: undefined, isOwnUdpLossy: false };
  private recountAt = 0;

  constructor(private readonly clock: Clock) {
    this.tallies = expiringMap(clock, MAX_ADDRESSES, MEMORY_MS);
  }

  /** For a message that was acknowledged in the end. A host that never answers shows a firewall, not loss. */
  count(ip: string, wasRepeated: boolean): void {
    const key = subscriberOf(ip);
    const tally = this.tallies.get(key) ?? { messages: 0, repeated: 0 };
    if (tally.messages < MESSAGES_REMEMBERED) tally.messages++;
    else tally.repeated *= 1 - 1 / MESSAGES_REMEMBERED;
    if (wasRepeated) tally.repeated++;
    this.tallies.set(key, tally);
  }

  /** At most a second old, since every hit may ask. */
  get reading(): Reading {
    if (this.clock.now() >= this.recountAt) this.recount();
    return this.latest;
  }

  recount(): Reading {
    this.recountAt = this.clock.now() + RECOUNT_MS;
    const shares = [...this.tallies.values()].map(({ messages, repeated }) => repeated / messages);
    const meanShare = shares.reduce((sum, share) => sum + share, 0) / shares.length;
    // A first try succeeds only if two datagrams arrive: the message and its acknowledgement.
    const loss = shares.length > 0 ? 1 - Math.sqrt(1 - meanShare) : undefined;
    const lossyAddresses = shares.filter((share) => share > TOLERATED_LOSS).length;
    const isOwnUdpLossy = (loss ?? 0) > TOLERATED_LOSS && lossyAddresses >= LOSSY_ADDRESSES_NEEDED;
    return (this.latest = { loss, isOwnUdpLossy });
  }
}
