import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { USER_AGENT } from '../../base/version.js';
import type { Core } from '../../routing/core.js';
import { MAX_QUERY_LIFE, MIN_DEGREE } from '../../wire/client-limits.js';
import type { Peer, PeerInfo, Role } from '../../routing/peer.js';
import type { RefusalReason } from '../../routing/stats.js';
import { canonicalIp, type Endpoint, formatEndpoint, scopeOf } from '../../wire/address.js';
import type { HeaderBlock, HeaderFields } from '../../wire/handshake.js';
import type { ForwarderWatch } from '../forwarder-watch.js';
import type { Descriptors } from '../sockets/descriptors.js';
import type { Dismissal, HandshakeParty } from './handshake.js';
import { statedAddress } from './peer-info.js';

/** A crawler's reply must stay within what other servents accept as a handshake. */
const MAX_CRAWLED = 300;

const CAPABILITIES: HeaderFields = {
  'X-Ultrapeer': 'True',
  'X-Query-Routing': '0.2',
  'X-Ultrapeer-Query-Routing': '0.1',
  'X-Dynamic-Querying': '0.1',
  'X-Max-TTL': String(MAX_QUERY_LIFE),
  'X-Requeries': 'False',
  'Pong-Caching': '0.1',
  'Bye-Packet': '0.1',
  GGEP: '0.5',
  'Vendor-Message': '0.2',
};

/** The ultrapeer's side of a handshake: what it advertises, and whom it has room for. */
export class Admission implements HandshakeParty {
  constructor(
    private readonly core: Core,
    readonly tls: SecureContext | undefined,
    private readonly descriptors: Descriptors,
    private readonly forwarder: ForwarderWatch,
  ) {}

  get deflate(): boolean {
    return this.core.settings.deflate;
  }

  headers(socket: Socket, remote: Endpoint, role?: Role): HeaderFields {
    const { settings, ownAddress, udp } = this.core;
    const ipFeature = udp.families.includes(6) && (udp.families.includes(4) ? 'IP/6.0' : 'IP/6.4');
    return {
      ...this.identity(remote),
      ...CAPABILITIES,
      // A Shareaza leaf that is offered this starts at TTL 1, and waits two minutes before each deeper step.
      'X-Ext-Probes': role !== 'leaf' && '0.1',
      'X-Guess': this.core.discovery.offersGuess && '0.2',
      'Listen-IP': formatEndpoint(ownAddress.toward(remote.ip, canonicalIp(socket.localAddress ?? ''))),
      'X-Degree': String(Math.max(MIN_DEGREE, Math.min(settings.wantUltrapeers, settings.maxUltrapeers))),
      'X-Features': [settings.osqh && 'OSQH/0.1', this.tls && 'tls/1.0', ipFeature].filter(Boolean).join(', '),
      'X-Try-Ultrapeers': this.recommendations(remote, false),
    };
  }

  observe(headers: HeaderBlock, remote: Endpoint): void {
    this.core.discovery.hear(headers.endpoints('X-Try-Ultrapeers'), scopeOf(remote.ip) !== 'public');
  }

  judge(info: PeerInfo, headers: HeaderBlock): Dismissal | undefined {
    if (info.direction === 'in' && headers.get('Crawler') !== undefined) return this.crawlerReply(info.remote);
    if (info.direction === 'in') this.forwarder.onHandshake(info.remote.ip, statedAddress(headers)?.ip);
    const objection = this.objection(info);
    if (!objection) return undefined;
    const alternatives = this.recommendations(info.remote, info.ipv6 ?? false);
    return {
      ...objection,
      headers: { ...this.identity(info.remote), 'X-Ultrapeer': 'True', 'X-Try-Ultrapeers': alternatives },
    };
  }

  /** Asked again when the handshake ends, since others may have ended meanwhile. */
  objection({ role, guid, remote }: PeerInfo): (Dismissal & { reason: RefusalReason }) | undefined {
    const { core } = this;
    const { settings, linkCounts } = core;
    if (core.policy.blocks(remote.ip)) return { code: 403, text: 'Address blocked', reason: 'blocked' };
    if (guid?.equals(core.guid)) return { code: 409, text: 'Connected to myself', reason: 'self' };
    // A GUID of zeros is a servent that has none.
    if (guid?.some(Boolean) && linkCounts.hasGuid(guid)) {
      return { code: 409, text: 'Already connected', reason: 'duplicate' };
    }
    if (scopeOf(remote.ip) === 'public' && linkCounts.withAddress(remote.ip) >= settings.maxLinksPerAddress) {
      return { code: 503, text: 'Too many links from your address', reason: 'tooManyFromAddress' };
    }
    const isFull =
      role === 'leaf'
        ? core.leaves.size >= Math.min(settings.maxLeaves, this.descriptors.leafSlots)
        : core.ultrapeers.size >= settings.maxUltrapeers;
    return isFull ? { code: 503, text: `No free ${role} slot`, reason: 'noSlot' } : undefined;
  }

  private identity(remote: Endpoint): HeaderFields {
    return { 'User-Agent': USER_AGENT, GUID: this.core.guid.toString('hex'), 'Remote-IP': remote.ip };
  }

  private recommendations({ ip }: Endpoint, takesIpv6: boolean): string {
    return this.core.discovery
      .recommend(ip, takesIpv6 || ip.includes(':') ? [4, 6] : [4])
      .map(formatEndpoint)
      .join(',');
  }

  private crawlerReply(remote: Endpoint): Dismissal {
    const { ultrapeers, leaves, policy } = this.core;
    const list = (peers: ReadonlySet<Peer>): string =>
      [...peers]
        .flatMap((peer) => peer.listenAddress ?? peer.info.remote)
        .filter((address) => !policy.objection(address, scopeOf(remote.ip) !== 'public'))
        .slice(0, MAX_CRAWLED)
        .map(formatEndpoint)
        .join(',');
    return {
      code: 200,
      text: 'OK',
      headers: { ...this.identity(remote), 'X-Ultrapeer': 'True', Peers: list(ultrapeers), Leaves: list(leaves) },
    };
  }
}
