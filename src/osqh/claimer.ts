import { createHash } from 'node:crypto';
import type { Clock, Timer } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import type { Random } from '../base/random.js';
import { MAX_ANSWER_WAIT_MS, type ReliableUdp } from '../udp/reliable-udp.js';
import { type Endpoint, formatEndpoint } from '../wire/address.js';
import { entryCount, identityOf, parseTrailer } from '../wire/hit.js';
import { unlessMalformed } from '../wire/malformed.js';
import { guidFromKey, guidKey, keepable, muidOf, payloadOf } from '../wire/message.js';
import { muidWithoutAddress } from '../wire/query.js';
import { RecentGuids } from '../wire/recent-guids.js';
import { encodeClaim, type Indication, IndicationFlag, MAX_OOB_COUNT } from '../wire/vendor.js';
import { AwaitedHits } from './awaited-hits.js';

const TOKEN_LENGTH = 8;
/** Waits before each repeat of a plain claim. The first is shorter than a relay's wait, which saves it an indication. */
const CLAIM_REPEATS_MS = [1000, 2000];
const MAX_SESSIONS = 10_000;
/** gtk-gnutella queues up to 50 hits for one host, and waits up to 7.5 s after each. */
const SESSION_LIFETIME_MS = 400_000;
const MAX_REMEMBERED_HITS = 50_000;
const HIT_MEMORY_MS = 600_000;

/** Our claims on one host for one query. */
interface Session {
  token: Buffer | undefined;
  relayed: boolean;
  /** Entries claimed and not yet received. */
  owed: number;
  /** Stops the claim from being sent again. */
  repeat: Timer | undefined;
}

/** `osqh`: from an ultrapeer that diverted it. `oob`: from the responder itself. */
export type UdpHitVerdict = 'osqh' | 'oob' | 'unrequested' | 'badToken';

const sessionKey = (message: Buffer, from: Endpoint): string => guidKey(message) + formatEndpoint(from);

/** The querier's side of OOB and OSQH. The caller passes on only what concerns queries of its own. */
export class Claimer {
  /** Only those of responders: a relay has no queue to hold up a search, and falls back on TCP. */
  readonly awaited: AwaitedHits;
  private readonly sessions: ExpiringMap<Session>;
  private readonly seenHits = new RecentGuids(MAX_REMEMBERED_HITS, HIT_MEMORY_MS);

  constructor(
    private readonly clock: Clock,
    private readonly random: Random,
    private readonly reliable: ReliableUdp,
  ) {
    this.awaited = new AwaitedHits(clock);
    this.sessions = expiringMap(clock, MAX_SESSIONS, SESSION_LIFETIME_MS);
  }

  /** `acknowledged`: the indication came by semi-reliable UDP, so its sender takes a claim that way too. */
  onIndication(message: Buffer, indication: Indication, from: Endpoint, acknowledged: boolean): void {
    if (indication.count === 0) return;
    const key = sessionKey(message, from);
    const session = this.sessions.get(key) ?? { token: undefined, relayed: false, owed: 0, repeat: undefined };
    this.sessions.set(key, session);
    // A session never loses its token, or a forged old-style indication would switch the check off.
    if (indication.secure) session.token ??= keepable(this.random.bytes(TOKEN_LENGTH));
    session.relayed = (indication.flags & IndicationFlag.relayed) !== 0;
    // To a relay, anything less than the maximum may mean "and no more".
    const count = session.relayed ? MAX_OOB_COUNT : indication.count;
    // What is still owed may be what a repeated indication offers again.
    if (!session.relayed && count > session.owed) this.awaited.onClaim(from, count - session.owed);
    session.owed += count;
    const claim = encodeClaim(guidFromKey(key), { count, token: session.token, acceptsCompression: true });
    session.repeat?.cancel();
    if (acknowledged) session.repeat = this.reliable.send(claim, from);
    else this.sendClaim(key, session, claim, from, 0);
  }

  /** Claims nothing. gtk-gnutella ignores the OOB queries of an address that leaves 25 offers a minute unanswered. */
  decline(indication: Buffer, from: Endpoint): void {
    const nothing = { count: 0, token: undefined, acceptsCompression: true };
    this.reliable.udp.sendPaced(encodeClaim(muidOf(indication), nothing), from, () => undefined, MAX_ANSWER_WAIT_MS);
  }

  /** Hits that this overtook on the way are still taken. */
  onExhaustion(message: Buffer, from: Endpoint): void {
    this.sessions.get(sessionKey(message, from))?.repeat?.cancel();
  }

  checkUdpHit(hit: Buffer, from: Endpoint): UdpHitVerdict {
    const session = this.sessions.get(sessionKey(hit, from));
    if (!session || session.owed <= 0) return 'unrequested';
    const echoed = unlessMalformed(() => parseTrailer(hit)?.ggep?.get('SO'));
    if (session.token && !echoed?.equals(session.token)) return 'badToken';
    session.repeat?.cancel();
    // A datagram that the network doubled must not use up what the other hits are owed.
    if (!this.seenHits.has(fingerprint(hit), this.clock.now())) session.owed -= Math.max(1, entryCount(hit));
    this.awaited.onHit(from, entryCount(hit));
    return session.relayed ? 'osqh' : 'oob';
  }

  /** True the first time only, whether the hit comes by TCP or by UDP. */
  isNew(hit: Buffer): boolean {
    return this.seenHits.add(fingerprint(hit), this.clock.now());
  }

  private sendClaim(key: string, session: Session, claim: Buffer, to: Endpoint, repeats: number): void {
    const waitMs = CLAIM_REPEATS_MS[repeats];
    if (waitMs !== undefined) {
      session.repeat = this.clock.after(waitMs, () => {
        if (this.sessions.peek(key) === session) this.sendClaim(key, session, claim, to, repeats + 1);
      });
    }
    this.reliable.udp.sendPaced(claim, to, () => undefined, MAX_ANSWER_WAIT_MS);
  }
}

/** A proxied search is answered under two MUIDs, the leaf's and ours, which differ only in the address. */
function fingerprint(hit: Buffer): string {
  const identity = unlessMalformed(() => identityOf(hit)) ?? payloadOf(hit);
  return guidKey(createHash('sha1').update(muidWithoutAddress(hit)).update(identity).digest());
}
