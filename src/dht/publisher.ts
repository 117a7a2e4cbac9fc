import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import { formatEndpoint } from '../wire/address.js';
import { kuidOf, StoreCode } from '../wire/dht.js';
import { encodeSource, type SourceValue } from '../wire/dht-values.js';
import { fromBase32 } from '../wire/urn.js';
import { type Keeper, Lookup, type LookupParts } from './lookup.js';
import type { DhtEvents } from './stats.js';
import { type SharedHash, type SharedHashes, WaitingFiles } from './waiting-files.js';

/** Real nodes keep a source for an hour. */
const LIFETIME_MS = 60 * 60_000;
export const RENEW_MS = 50 * 60_000;
export const PUBLISH_GAP_MS = 5000;
/** Renewals go before new files, so this follows from the two above. */
export const MAX_PUBLISHED = RENEW_MS / PUBLISH_GAP_MS;
/** Half of what real clients store. Every look-up ends at the closest nodes, and each takes few values of one address. */
export const COPIES = 10;
/** While others wait, a file is published this many times in a row. */
export const TURNS = 4;
/** For how long a node that is out of room is offered no new file. It is also the longest wait after a failure. */
const FULL_MS = 10 * 60_000;
const MAX_FULL_NODES = 2000;

/** These refusals are about the file, which has many sources already, and not about us. */
const KEY_IS_TAKEN: number[] = [StoreCode.keyIsFull, StoreCode.keyIsBusy, StoreCode.keyIsFullAndBusy];

export interface Offer {
  files: SharedHashes;
  /** How downloaders reach the node. Undefined while they cannot. */
  servent(): Pick<SourceValue, 'guid' | 'port' | 'tls'> | undefined;
}

interface Published {
  at: number;
  turns: number;
  /** How many nodes took it. */
  copies: number;
}

/** Publishes one file at a time: a renewal if one is due, and otherwise the rarest file that waits. */
export class Publisher {
  /** By SHA-1, the next to renew first. */
  private readonly published = new Map<string, Published>();
  private readonly waiting: WaitingFiles;
  private readonly fullNodes: ExpiringMap<true>;
  private lookup: Lookup | undefined;
  private startedAt = -Infinity;
  /** It doubles with each file that nobody takes. */
  private newFileGapMs = PUBLISH_GAP_MS;
  private lastEndedAt = -Infinity;

  constructor(
    private readonly parts: LookupParts,
    private readonly offer: Offer,
    private readonly events: DhtEvents,
  ) {
    this.waiting = new WaitingFiles(offer.files, (sha1) => this.published.has(sha1));
    this.fullNodes = expiringMap(parts.clock, MAX_FULL_NODES, FULL_MS);
  }

  get isBusy(): boolean {
    return this.lookup !== undefined;
  }

  get isFirewalled(): boolean {
    return this.offer.servent() === undefined;
  }

  /** The files that some node holds right now. */
  get liveFiles(): number {
    const since = this.parts.clock.now() - LIFETIME_MS;
    return [...this.published.values()].filter(({ at, copies }) => copies > 0 && at > since).length;
  }

  tick(now: number): void {
    if (this.isBusy || this.isFirewalled || now < this.startedAt + PUBLISH_GAP_MS) return;
    const file = this.nextRenewal(now) ?? this.nextNewFile(now);
    if (!file) return;
    this.startedAt = now;
    const key = kuidOf(fromBase32(file.sha1)!);
    this.lookup = Lookup.start(this.parts, { key, width: COPIES, onEnd: (keepers) => this.store(file.sha1, keepers) });
  }

  stop(): void {
    this.lookup?.cancel();
  }

  private nextRenewal(now: number): SharedHash | undefined {
    for (const [sha1, { at, turns }] of this.published) {
      if (now < at + RENEW_MS) break;
      const file = this.offer.files.hashOf(sha1);
      const rival = file && this.waiting.peek();
      const givesWay = rival && rival.otherSources < file.otherSources + (turns >= TURNS ? 1 : 0);
      if (file && !givesWay && now < at + LIFETIME_MS) return file;
      this.forget(sha1);
      if (givesWay) break;
    }
    return undefined;
  }

  private nextNewFile(now: number): SharedHash | undefined {
    if (this.newFileGapMs > PUBLISH_GAP_MS && now < this.lastEndedAt + this.newFileGapMs) return undefined;
    const file = this.waiting.peek();
    if (file) this.waiting.shift();
    return file && this.offer.files.hashOf(file.sha1);
  }

  private store(sha1: string, keepers: Keeper[]): void {
    const [file, servent] = [this.offer.files.hashOf(sha1), this.offer.servent()];
    // The look-up took time, in which the file may have been withdrawn.
    if (!file || !servent) return this.finish(sha1, []);
    const { requests } = this.parts;
    const tigerRoot = file.tigerRoot === undefined ? undefined : fromBase32(file.tigerRoot);
    const source = encodeSource({ ...servent, firewalled: false, size: file.size, tigerRoot });
    const key = kuidOf(fromBase32(sha1)!);
    const isRenewal = !!this.published.get(sha1)?.copies;
    const codes: number[] = [];
    let unanswered = 0;
    for (const { contact, token } of keepers) {
      if (this.fullNodes.has(formatEndpoint(contact)) && !isRenewal) continue;
      const values = [{ ...source, key, creator: requests.selfToward(contact) }];
      const sent = requests.send(contact, { kind: 'store', token, values }, (answer) => {
        const code = answer?.reply.kind === 'stored' ? answer.reply.statuses[0]?.code : undefined;
        if (code !== undefined) {
          codes.push(code);
          this.events[code === StoreCode.stored ? 'storesAccepted' : 'storesRefused']++;
          if (code !== StoreCode.stored && !KEY_IS_TAKEN.includes(code))
            this.fullNodes.set(formatEndpoint(contact), true);
        }
        if (--unanswered === 0) this.finish(sha1, codes);
      });
      if (sent) unanswered++;
    }
    if (unanswered === 0) this.finish(sha1, codes);
  }

  /** `codes` are the answers to its stores. A file that was refused waits a whole period, like one that was taken. */
  private finish(sha1: string, codes: number[]): void {
    const copies = codes.filter((code) => code === StoreCode.stored).length;
    const turns = (this.published.get(sha1)?.turns ?? 0) + 1;
    this.lookup = undefined;
    this.lastEndedAt = this.parts.clock.now();
    this.newFileGapMs = copies > 0 ? PUBLISH_GAP_MS : Math.min(2 * this.newFileGapMs, FULL_MS);
    if (codes.length === 0) return this.forget(sha1);
    this.published.delete(sha1);
    this.published.set(sha1, { at: this.startedAt, turns, copies });
  }

  private forget(sha1: string): void {
    this.published.delete(sha1);
    this.waiting.lookAgain();
  }
}
