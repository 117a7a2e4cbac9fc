import { VERSION } from '../../base/version.js';
import type { Core } from '../../routing/core.js';
import type { Peer } from '../../routing/peer.js';
import type { TrafficTap } from '../../routing/tap.js';
import { type Endpoint, type Family, familyOf, ipToBytes, scopeOf } from '../../wire/address.js';
import { type Station, udpHeaders } from './ip-packets.js';
import { packetBlock } from './pcapng-blocks.js';
import { type PacketWriter, RecordedLink } from './recorded-link.js';

const UNSPECIFIED: Record<Family, string> = { 4: '0.0.0.0', 6: '::' };
/** TCP's own rule for a first sequence number: a clock that ticks every 4 µs. */
const SEQ_PER_MS = 250;

/** Turns a core's traffic into pcapng blocks, from `attach` until `detach`. */
export class Recorder implements TrafficTap {
  private readonly links = new Map<Peer, RecordedLink>();
  /** The node's end of its latest link in each family. */
  private readonly localIps: Partial<Record<Family, string>> = {};
  /** What makes the core's clock a time of day. It is fixed, so that setting the wall clock puts no jump in the file. */
  private readonly epochMs: number;

  constructor(
    private readonly core: Core,
    private readonly onBlock: (block: Buffer) => void,
  ) {
    this.epochMs = Date.now() - core.clock.now();
  }

  attach(): void {
    const { core } = this;
    core.tap = this;
    // A block may reach the size limit, which detaches.
    for (const peer of core.peers) if (core.tap === this) this.onLinkUp(peer);
  }

  /** The links stay open in the file, as they do in the node. */
  detach(): void {
    if (this.core.tap !== this) return;
    this.core.tap = undefined;
    for (const peer of this.core.peers) peer.onSent = undefined;
    this.links.clear();
  }

  onLinkUp(peer: Peer): void {
    const { guid, settings, ownAddress } = this.core;
    const { info } = peer;
    const family = familyOf(info.remote.ip);
    if (info.localIp && familyOf(info.localIp) === family) this.localIps[family] = info.localIp;
    const address = { ip: this.localIpToward(info.remote), port: ownAddress.bound.port };
    const node = { address, guid, userAgent: `osqh/${VERSION}`, osqh: settings.osqh };
    const firstSeq = (Math.round(this.nowMs * SEQ_PER_MS) + peer.id) % 2 ** 32;
    const link = new RecordedLink({ ...info, osqh: peer.osqh }, node, firstSeq, this.write);
    if (this.core.tap !== this) return;
    this.links.set(peer, link);
    peer.onSent = (message) => link.add(true, message);
  }

  onLinkDown(peer: Peer): void {
    this.links.get(peer)?.close();
    this.links.delete(peer);
    peer.onSent = undefined;
  }

  onReceived(peer: Peer, message: Buffer): void {
    this.links.get(peer)?.add(false, message);
  }

  onDatagramReceived(datagram: Buffer, from: Endpoint): void {
    const [node, other] = this.stations(from);
    this.write(false, udpHeaders(other, node, datagram), datagram);
  }

  onDatagramSent(datagram: Buffer, to: Endpoint): void {
    const [node, other] = this.stations(to);
    this.write(true, udpHeaders(node, other, datagram), datagram);
  }

  private get nowMs(): number {
    return this.epochMs + this.core.clock.now();
  }

  private readonly write: PacketWriter = (isSent, headers, payload) =>
    this.onBlock(packetBlock(this.nowMs, isSent, headers, payload));

  private stations(other: Endpoint): [node: Station, other: Station] {
    return [
      { ip: ipToBytes(this.localIpToward(other)), port: this.core.ownAddress.bound.port },
      { ip: ipToBytes(other.ip), port: other.port },
    ];
  }

  /** A socket that is bound to every address does not tell which one a datagram used, so a link's stands in. */
  private localIpToward({ ip }: Endpoint): string {
    const family = familyOf(ip);
    const { bound } = this.core.ownAddress;
    const isBound = familyOf(bound.ip) === family && scopeOf(bound.ip) !== 'unusable';
    return isBound ? bound.ip : (this.localIps[family] ?? UNSPECIFIED[family]);
  }
}
