import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { sample } from '../../base/random.js';
import { type Endpoint, familyOf } from '../../wire/address.js';
import { encodePing } from '../../wire/ping-pong.js';
import { encodeRedirect, type Redirect } from '../../wire/vendor.js';
import type { Context } from '../context.js';
import type { Peer } from '../peer.js';
import type { DropReason } from '../stats.js';
import { LinkRates } from './link-rates.js';

/** Opens a TCP connection, says the greeting and hangs up. */
export type ConnectBack = (target: Endpoint, greeting: string) => void;

/** What gtk-gnutella says when it calls back. */
const GREETING = '\n\n';
/** LimeWire counts no call that starts otherwise. */
const REDIRECTED_GREETING = 'CONNECT BACK\r\n\r\n';
/** Calling back costs a connection, so it counts as this many requests. */
const TCP_COST = 5;

/** The asker may be linked with some of them, and its own neighbours prove nothing to it. */
const HELPERS_ASKED = 3;
/** For each link and direction: a rate a second, then a burst. */
export const REDIRECT_RATE = [1, 20] as const;
/** A redirect names any address it likes, so each address gets one call and one ping in this time. */
export const REDIRECT_PAUSE_MS = 60_000;
const MAX_ADDRESSES_TRACKED = 10_000;

/**
 * Shows other servents that they can be reached. LimeWire believes only a host that it has no link with, so its
 * requests are redirected to other ultrapeers (LIME/7, LIME/8), and the node does them the same favour.
 */
export class ConnectBacks {
  private readonly ratesIn = new LinkRates(REDIRECT_RATE);
  private readonly ratesOut = new LinkRates(REDIRECT_RATE);
  private readonly redirected: ExpiringMap<true>;
  private readonly served: ExpiringMap<true>;

  constructor(
    private readonly context: Context,
    private readonly connectBack: ConnectBack,
  ) {
    this.redirected = expiringMap(context.clock, MAX_ADDRESSES_TRACKED, REDIRECT_PAUSE_MS);
    this.served = expiringMap(context.clock, MAX_ADDRESSES_TRACKED, REDIRECT_PAUSE_MS);
  }

  /** BEAR/7. A request names only a port, so it cannot be aimed at a stranger. */
  onTcpRequest(from: Peer, port: number, now: number): DropReason | undefined {
    if (port === 0) return 'badAddress';
    if (!from.requestRate.take(TCP_COST, now)) return 'rateLimit';
    const target = { ip: from.info.remote.ip, port };
    this.connectBack(target, GREETING);
    this.redirect(from, { kind: 'tcpRedirect', target, muid: this.context.newMuid() }, now);
    return undefined;
  }

  /** GTKG/7. */
  onUdpRequest(from: Peer, port: number, muid: Buffer, now: number): DropReason | undefined {
    if (port === 0) return 'badAddress';
    if (!from.requestRate.take(1, now)) return 'rateLimit';
    const target = { ip: from.info.remote.ip, port };
    this.context.udp.sendNow(encodePing({ muid }), target);
    this.redirect(from, { kind: 'udpRedirect', target, muid }, now);
    return undefined;
  }

  onRedirect(from: Peer, redirect: Redirect, now: number): DropReason | undefined {
    const { policy, udp, stats } = this.context;
    const { kind, target, muid } = redirect;
    if (from.isLeaf) return 'unexpected';
    const objection = policy.objection(target, from.isPrivate);
    if (objection) return objection === 'blockedAddress' ? 'blocked' : 'badAddress';
    if (this.served.has(keyOf(redirect))) return 'duplicate';
    if (!this.ratesIn.take(from, now)) return 'rateLimit';
    this.served.set(keyOf(redirect), true);
    if (kind === 'tcpRedirect') this.connectBack(target, REDIRECTED_GREETING);
    else udp.sendNow(encodePing({ muid }), target);
    stats.events.redirectsServed++;
    return undefined;
  }

  private redirect(asker: Peer, redirect: Redirect, now: number): void {
    const { ultrapeers, random, stats } = this.context;
    const { kind, target } = redirect;
    // A servent that knows nothing of redirects is content with the node's own call. They have no room for IPv6.
    if (!asker.supports.has(kind) || familyOf(target.ip) !== 4 || this.redirected.has(keyOf(redirect))) return;
    const able = [...ultrapeers].filter(
      (peer) => peer.supports.has(kind) && peer.info.remote.ip !== target.ip && (peer.isPrivate || !asker.isPrivate),
    );
    const helpers = sample(random, able, HELPERS_ASKED).filter((peer) => this.ratesOut.take(peer, now));
    if (helpers.length === 0) return;
    for (const helper of helpers) helper.send(encodeRedirect(redirect));
    this.redirected.set(keyOf(redirect), true);
    stats.events.connectBacksRedirected++;
  }
}

const keyOf = ({ kind, target }: Redirect): string => `${kind} ${target.ip}`;
