import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { sample } from '../../base/random.js';
import { type Endpoint, type Family, familyOf, packEndpoint, scopeOf } from '../../wire/address.js';
import { guidKey, hopsOf, muidOf, setTtlAndHops, ttlOf } from '../../wire/message.js';
import {
  encodePing,
  encodePong,
  GUESS_VERSION,
  HostRequest,
  type NewPong,
  parsePing,
  parsePong,
} from '../../wire/ping-pong.js';
import type { Context } from '../context.js';
import { GuessHosts } from './guess-hosts.js';
import { HostCache } from './host-cache.js';
import type { LocalContent } from '../queries/local-content.js';
import type { Peer } from '../peer.js';
import { PongCache } from './pong-cache.js';
import type { Reachability } from './reachability.js';
import type { DropReason } from '../stats.js';

const HOSTS_RECOMMENDED = 10;
/** The recommendations are drawn from this many of the best hosts, so that not everybody is sent to the same ten. */
const HOSTS_CONSIDERED = 50;
const MAX_HOSTS_TAKEN = 50;
const MAX_CRAWLED = 50;
const UDP_ANSWER_MS = 30_000;
const MAX_UDP_PINGS_OPEN = 256;

/** Pings, pongs and the hosts that they tell of. */
export class Discovery {
  /** By the limit on open files. */
  leavesThatFit = Infinity;
  readonly hosts = new HostCache();
  private readonly pongs: PongCache;
  private readonly guessHosts: GuessHosts;
  /** By MUID, the address that each of our UDP pings went to. */
  private readonly udpPings: ExpiringMap<{ ip: string; onAnswer?: () => void }>;

  constructor(
    private readonly context: Context,
    private readonly content: () => LocalContent | undefined,
    private readonly reachability: Reachability,
  ) {
    this.guessHosts = new GuessHosts(context.clock, context.random, context.ultrapeers);
    this.pongs = new PongCache(context.clock, context.random);
    this.udpPings = expiringMap(context.clock, MAX_UDP_PINGS_OPEN, UDP_ANSWER_MS);
  }

  /** A GUESS query comes unasked, so a node that such datagrams do not reach must not invite one. */
  get offersGuess(): boolean {
    return this.context.settings.guess && this.reachability.acceptsUnsolicitedUdp;
  }

  /** Takes in hosts that somebody named. */
  hear(hosts: readonly Endpoint[], fromPrivate: boolean): void {
    for (const { ip, port } of hosts.slice(0, MAX_HOSTS_TAKEN)) {
      if (this.isUsable({ ip, port }, fromPrivate)) this.hosts.add({ ip, port, verified: false, osqh: false });
    }
  }

  /** Records an ultrapeer that we have a link with. */
  verify({ isLeaf, listenAddress, osqh, info }: Peer): void {
    if (isLeaf || !listenAddress) return;
    this.hosts.add({ ...listenAddress, verified: true, osqh });
    if (info.guess) this.guessHosts.add(listenAddress);
  }

  /** Ultrapeers for the host at `askerIp` to try. */
  recommend(askerIp: string, families: readonly Family[]): Endpoint[] {
    const askerIsPrivate = scopeOf(askerIp) !== 'public';
    const suitable: Endpoint[] = [];
    for (const host of this.hosts) {
      if (families.includes(familyOf(host.ip)) && this.isUsable(host, askerIsPrivate)) suitable.push(host);
      if (suitable.length === HOSTS_CONSIDERED) break;
    }
    return sample(this.context.random, suitable, HOSTS_RECOMMENDED);
  }

  /** Ultrapeers for a GUESS querier to ask next. */
  guessHostsFor(asker: Endpoint, families: readonly Family[], count: number): Endpoint[] {
    const askerIsPrivate = scopeOf(asker.ip) !== 'public';
    const isAsker = ({ ip, port }: Endpoint): boolean => ip === asker.ip && port === asker.port;
    return this.guessHosts.pick(
      count,
      (host) => families.includes(familyOf(host.ip)) && !isAsker(host) && this.isUsable(host, askerIsPrivate),
    );
  }

  /** Pings are never forwarded: they are answered from the cache. */
  onPing(from: Peer, ping: Buffer, now: number): DropReason | undefined {
    if (!from.requestRate.take(1, now)) return 'rateLimit';
    const { ownAddress, leaves, ultrapeers, dht } = this.context;
    const muid = muidOf(ping);
    const ttl = Math.min(hopsOf(ping) + 1, 7);
    const own = this.ownPong(ownAddress.towardPeer(from), from.info.ipv6 ?? false);
    const ggep = { ...own.ggep, ...dht?.pongFields(ping, from.info.remote.ip) };
    from.send(encodePong({ muid, ttl }, { ...own, ggep }));
    if (ttlOf(ping) <= 1) return undefined;

    const suits = (host: Endpoint): boolean =>
      (familyOf(host.ip) === 4 || !!from.info.ipv6) && this.isUsable(host, from.isPrivate);
    if (ttlOf(ping) === 2 && hopsOf(ping) === 0) {
      // A crawler's ping asks for our neighbours.
      const listed = [...ultrapeers, ...leaves].flatMap(({ listenAddress: host, isLeaf, id }) =>
        host && id !== from.id && suits(host) ? { host, ultrapeer: !isLeaf } : [],
      );
      for (const pong of listed.slice(0, MAX_CRAWLED)) from.send(encodePong({ muid, ttl, hops: 1 }, pong));
      return undefined;
    }
    for (const pong of this.pongs.pick(from, suits)) {
      muid.copy(pong);
      setTtlAndHops(pong, ttl, hopsOf(pong) + 1);
      from.send(pong);
    }
    return undefined;
  }

  onPong(from: Peer, message: Buffer, now: number): DropReason | undefined {
    const { host, ultrapeer, hostCache, takesGuess } = parsePong(message);
    this.context.dht?.onHints(message, from);
    if (from.isLeaf || !ultrapeer || hostCache) return undefined;
    if (!this.isUsable(host, from.isPrivate)) return 'badAddress';
    if (!from.pongRate.take(1, now)) return 'rateLimit';
    this.hear([host], from.isPrivate);
    this.pongs.add(message, host, from);
    if (takesGuess) this.guessHosts.add(host);
    return undefined;
  }

  onUdpPing(message: Buffer, from: Endpoint): void {
    const { ownAddress, udp, dht } = this.context;
    const { wantsHosts, wantsOwnAddress } = parsePing(message);
    const pong = this.ownPong(ownAddress.toward(from.ip), wantsHosts.includes(6));
    const ggep = { ...pong.ggep, IP: wantsOwnAddress && packEndpoint(from), ...dht?.pongFields(message, from.ip) };
    const hosts = wantsHosts.length > 0 ? this.recommend(from.ip, wantsHosts) : [];
    udp.sendNow(encodePong({ muid: muidOf(message) }, { ...pong, hosts, ggep }), from);
  }

  /** Asks a UDP host cache or an ultrapeer for hosts. */
  askForHosts(target: Endpoint, onAnswer?: () => void): void {
    const { udp } = this.context;
    const muid = this.context.newMuid();
    const wanted =
      (udp.families.includes(6) ? HostRequest.ipv6 : 0) | (udp.families.includes(4) ? 0 : HostRequest.noIpv4);
    this.udpPings.set(guidKey(muid), { ip: target.ip, onAnswer });
    udp.sendNow(encodePing({ muid }, { SCP: Buffer.of(HostRequest.ultrapeer | wanted) }), target);
  }

  /** Anybody can send a datagram, so only an answer to a ping of ours is believed. */
  onUdpPong(message: Buffer, from: Endpoint): DropReason | undefined {
    const ping = this.udpPings.get(guidKey(message));
    if (ping?.ip !== from.ip) return 'unexpected';
    ping.onAnswer?.();
    const { ultrapeer, hostCache, hosts } = parsePong(message);
    this.hear(ultrapeer && !hostCache ? [from, ...hosts] : hosts, scopeOf(from.ip) !== 'public');
    return undefined;
  }

  ownPong(host: Endpoint, takesIpv6: boolean): NewPong {
    const { settings, leaves, ultrapeers, ownAddress } = this.context;
    // A slot is of no use to a host that cannot connect to us.
    const free = (slots: number, used: number): number =>
      ownAddress.isFirewalled ? 0 : Math.min(255, Math.max(0, slots - used));
    const { files = 0, bytes = 0 } = this.content()?.totals ?? {};
    const leafSlots = Math.min(settings.maxLeaves, this.leavesThatFit);
    // GGEP `UP` as gtk-gnutella writes it: the version of the ultrapeer protocol, then the free slots.
    const slots = Buffer.of(0x02, free(leafSlots, leaves.size), free(settings.maxUltrapeers, ultrapeers.size));
    const ipv6 = takesIpv6 && familyOf(host.ip) === 4 ? ownAddress.publicIn(6)?.ip : undefined;
    const ggep = { UP: slots, TLS: settings.tls, GUE: this.offersGuess && GUESS_VERSION };
    return { host, ipv6, ultrapeer: true, files, kibibytes: bytes / 1024, ggep };
  }

  private isUsable(host: Endpoint, forPrivate: boolean): boolean {
    return !this.context.policy.objection(host, forPrivate) && !this.context.ownAddress.is(host);
  }
}
