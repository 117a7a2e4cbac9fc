import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { KeyedRates } from '../../base/keyed-rates.js';
import { type Endpoint, subscriberOf } from '../../wire/address.js';
import { guidKey, HEADER_LENGTH, setTtlAndHops } from '../../wire/message.js';
import type { Context } from '../context.js';
import { LinkRates } from '../links/link-rates.js';
import { Peer } from '../peer.js';
import type { LocalResponder } from '../queries/local-responder.js';
import type { DropReason } from '../stats.js';
import type { PushRouter } from './push-router.js';

/** Real pings have under 100 bytes of payload, and LimeWire fills a pong up to 1,380. */
export const MAX_HEAD_PAYLOAD = { ping: 256, pong: 1440 } as const;
/** For each leaf, and for each address that asks about our own files: a rate a second, then a burst. */
export const HEAD_PING_RATE = [5, 20] as const;
export const MAX_HEAD_ROUTES = 10_000;
export const HEAD_ROUTE_LIFETIME_MS = 30_000;
const ASKERS_REMEMBERED = 1000;

/**
 * A downloader asks its sources by UDP whether they still have a file and a free slot (LIME/23). It asks a firewalled
 * one through its push proxy, so the node takes the ping to that leaf and brings the pong (LIME/24) back.
 * For its own files the node answers itself.
 */
export class HeadPings {
  private readonly askers: ExpiringMap<Peer | Endpoint>;
  private readonly rates = new LinkRates(HEAD_PING_RATE);
  private readonly ownRates: KeyedRates;

  constructor(
    private readonly context: Context,
    private readonly pushes: PushRouter,
    private readonly responder: LocalResponder,
  ) {
    this.ownRates = new KeyedRates(context.clock, HEAD_PING_RATE, ASKERS_REMEMBERED);
    this.askers = expiringMap(context.clock, MAX_HEAD_ROUTES, HEAD_ROUTE_LIFETIME_MS);
  }

  onPing(from: Peer | Endpoint, ping: Buffer, serventGuid: Buffer | undefined): DropReason | undefined {
    const { clock, stats } = this.context;
    if (ping.length > HEADER_LENGTH + MAX_HEAD_PAYLOAD.ping) return 'tooLarge';
    if (!serventGuid || serventGuid.equals(this.context.guid)) return this.answer(from, ping);
    const leaf = this.pushes.leafOf(serventGuid);
    // LimeWire answers HEAD pings without listing them, so its list of vendor messages cannot be the test.
    if (!leaf?.info.vendorMessages || leaf === from) return 'noPushRoute';
    if (!this.rates.take(leaf, clock.now())) return 'rateLimit';
    this.askers.set(keyOf(leaf, ping), from);
    // gtk-gnutella drops a vendor message on a link that has any other TTL or hops.
    setTtlAndHops(ping, 1, 0);
    if (leaf.send(ping)) stats.events.headPingsRouted++;
    return undefined;
  }

  onPong(leaf: Peer, pong: Buffer): DropReason | undefined {
    const key = keyOf(leaf, pong);
    const asker = this.askers.get(key);
    if (!asker) return 'unexpected';
    this.askers.delete(key);
    if (pong.length > HEADER_LENGTH + MAX_HEAD_PAYLOAD.pong) return 'tooLarge';
    setTtlAndHops(pong, 1, 0);
    this.reply(asker, pong);
    return undefined;
  }

  private answer(asker: Peer | Endpoint, ping: Buffer): DropReason | undefined {
    const { ip } = asker instanceof Peer ? asker.info.remote : asker;
    if (!this.ownRates.take(subscriberOf(ip))) return 'rateLimit';
    const pong = this.responder.headPong(ping, ip);
    // "Not found" would make LimeWire give up on the source of a diverted hit.
    if (!pong) return 'unexpected';
    this.reply(asker, pong);
    return undefined;
  }

  private reply(asker: Peer | Endpoint, pong: Buffer): void {
    if (asker instanceof Peer) asker.send(pong);
    else this.context.udp.sendNow(Buffer.from(pong), asker);
  }
}

/** LimeWire pings all the sources of a download under one MUID, so the leaf is part of the key. */
const keyOf = (leaf: Peer, message: Buffer): string => `${leaf.id} ${guidKey(message)}`;
