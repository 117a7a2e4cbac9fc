import { randomBytes } from 'node:crypto';
import { randomBelow, seededRandom } from '../../src/base/random.js';
import { addTo, emptyVolumes } from '../../src/base/volume.js';
import { readIpv4 } from '../../src/wire/address.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { parseEntries } from '../../src/wire/hit.js';
import { toBase32 } from '../../src/wire/urn.js';

const MAX_ENTRIES = 5;
/** As many as there are leaves, so that a query matches about one. */
const TOPICS = 200;

export const random = seededRandom(1);
export const chance = (share: number): boolean => random.fraction() < share;
export const between = (low: number, high: number): number => low + randomBelow(random, high - low + 1);
export const pick = <T>(items: readonly T[]): T => items[randomBelow(random, items.length)];
export const anyTopic = (): string => `subject${between(1, TOPICS)}catalog`;
export const anyLoopbackIp = (): string => `127.${between(10, 250)}.${between(0, 255)}.${between(1, 254)}`;

/** Makes every hit, and keeps the peers' own count of where they went. */
export class Ledger {
  readonly hits = emptyVolumes(['sent', 'wanted', 'byTcp', 'byPlainUdp', 'byAcknowledgedUdp']);
  readonly counts = {
    queries: 0,
    linksOpened: 0,
    tlsLinks: 0,
    pushes: 0,
    guessHits: 0,
    datagrams: 0,
    datagramsLost: 0,
    twice: 0,
    spareCopies: 0,
    misrouted: 0,
  };
  readonly acknowledgingIps = new Set<string>();
  /** Plain GUESS queriers. The node would split a large hit for them, and it would then count twice. */
  readonly smallHitIps = new Set<string>();
  /** The hits for a querier that acknowledges which it does not have yet, by their serial numbers. */
  readonly awaited = new Set<number>();
  private readonly arrived = new Set<number>();

  /** The caller must send it. A new GUID and new hashes in each hit drive the node's tables to their bounds. */
  newHit(muid: Buffer, entries = between(1, MAX_ENTRIES), token?: Buffer): Buffer {
    const serial = this.hits.sent.messages;
    const hit = encodeHit(
      { muid, ttl: between(2, 7), hops: between(0, 3) },
      {
        responder: { ip: anyLoopbackIp(), port: 6346 },
        guid: randomBytes(16),
        entries: Array.from({ length: entries }, (_, at) => ({
          index: serial * MAX_ENTRIES + at,
          size: between(1, 2 ** 32),
          name: `field notes ${serial} part ${at}.pdf`,
          sha1: toBase32(randomBytes(20)),
        })),
        firewalled: chance(0.3),
        ggep: { SO: token },
        xml: randomBytes(chance(0.05) && !this.smallHitIps.has(readIpv4(muid, 0)) ? 2500 : between(0, 400)),
      },
    );
    addTo(this.hits.sent, hit);
    if (this.isForAcknowledger(hit)) {
      addTo(this.hits.wanted, hit);
      this.awaited.add(serial);
    }
    return hit;
  }

  /** `hit` is inflated, and `isOurs` says whether it answers a query of the one who got it. */
  arrive(way: 'byTcp' | 'byPlainUdp' | 'byAcknowledgedUdp', hit: Buffer, isOurs: boolean): void {
    addTo(this.hits[way], hit);
    const serial = parseEntries(hit)[0].index / MAX_ENTRIES;
    // When only its acknowledgement is lost, a hit is sent again by TCP.
    if (this.arrived.has(serial)) this.counts[this.isForAcknowledger(hit) ? 'spareCopies' : 'twice']++;
    if (!isOurs) this.counts.misrouted++;
    this.arrived.add(serial);
    this.awaited.delete(serial);
  }

  /** Decides whether a datagram gets through. */
  survives(loss: number): boolean {
    const lost = chance(loss);
    this.counts.datagrams++;
    if (lost) this.counts.datagramsLost++;
    return !lost;
  }

  private isForAcknowledger(hit: Buffer): boolean {
    return this.acknowledgingIps.has(readIpv4(hit, 0));
  }
}
