import { addTo } from '../../base/volume.js';
import { dhtKindOf } from '../../wire/dht.js';
import { Malformed } from '../../wire/malformed.js';
import type { Frame } from '../file/format.js';
import { findIp, type Inner, type Unread, wrappedIn } from '../wrappers/layer.js';
import { byLinkType, ETHERNET } from '../wrappers/link-types.js';
import { ipTunnel, udpTunnel } from '../wrappers/tunnels.js';
import { wifiInDisguise } from '../wrappers/wifi.js';
import { addFrames, capturedKindOf, Census, type Frames } from './census.js';
import { Connections } from './connections.js';
import { Duplicates } from './duplicates.js';
import { Fragments } from './fragments.js';
import type { Scene } from './gnutella-link.js';
import { type IpPacket, parseIp, Protocol, skipExtensionHeaders } from './ip.js';
import type { TrafficListener } from './listener.js';
import { recogniseDatagram } from './recognise.js';
import { SemiReliableReader } from './semi-reliable.js';
import { Timeline } from './timeline.js';

const UDP_HEADER_LENGTH = 8;
export const MAX_NESTED_TUNNELS = 8;

/** Takes frames apart down to Gnutella messages, and counts all else by reason. */
export class Dissector implements Scene {
  readonly census = new Census();
  readonly timeline = new Timeline((frame) => this.addFrame(frame));
  recorded: Frame['recorded'];
  private readonly fragments = new Fragments(this.census);
  private readonly duplicates = new Duplicates();
  private readonly semiReliable = new SemiReliableReader(this.census.semiReliable);
  private readonly connections: Connections;
  private tunnelsEntered = 0;

  constructor(readonly listener: TrafficListener) {
    this.connections = new Connections(this);
  }

  /** Since the first frame. It never goes back, whatever the timestamps do. */
  get nowMs(): number {
    return this.timeline.nowMs;
  }

  /** A few frames after a long step in time may wait until `flush` or `end`. */
  add(frame: Frame): void {
    this.timeline.add(frame);
  }

  flush(): void {
    this.timeline.flush();
  }

  /** Counts what is still open or incomplete, and tells the listener that the links are down. */
  end(): void {
    this.flush();
    this.fragments.end();
    this.connections.end();
  }

  private addFrame({ bytes, linkType, recorded }: Frame): void {
    const frames = { packets: 1, bytes: bytes.length };
    addFrames(this.census.all, frames);
    this.recorded = recorded;
    this.tunnelsEntered = 0;
    const wifi = linkType === ETHERNET ? wifiInDisguise(bytes) : undefined;
    if (wifi) this.census.mislabelledWifi++;
    this.unwrap(bytes, wifi ?? byLinkType(linkType), frames);
  }

  /** `frames` are the captured ones that brought `bytes`. */
  private unwrap(bytes: Buffer, outermost: Inner | Unread, frames: Frames): void {
    const { census } = this;
    const offset = findIp(bytes, outermost);
    if (typeof offset !== 'number') return census.skip(offset.reason, frames, offset.what);
    const packet = parseIp(bytes, offset);
    if (typeof packet === 'string') return census.skip(packet, frames);
    packet.packets = frames.packets;
    packet.bytes = frames.bytes;
    if (packet.fragment) this.addFragment(packet);
    else this.addPacket(packet);
  }

  private addFragment(fragment: IpPacket): void {
    if (this.isCopy(fragment) && !this.fragments.awaits(fragment)) return this.census.skip('duplicate', fragment);
    if (fragment.missing > 0) return this.census.skip('snapped', fragment);
    const whole = this.fragments.add(fragment, this.nowMs);
    if (!whole) return;
    const packet = skipExtensionHeaders(whole);
    if (typeof packet === 'string' || packet.fragment) this.census.skip('runt', whole);
    else this.addPacket(packet);
  }

  private addPacket(packet: IpPacket): void {
    const { protocol, payload } = packet;
    if (protocol === Protocol.tcp) {
      // Only for the count, since TCP passes over what it has had. Bare acknowledgements repeat for reasons of their own.
      if (payload.length > ((payload[12] ?? 0) >> 4) * 4) this.isCopy(packet);
      return this.connections.add(packet);
    }
    if (protocol === Protocol.udp) return this.addDatagram(packet);
    const tunnel = ipTunnel(protocol);
    if (tunnel) return this.enter(tunnel, payload, packet);
    this.census.skip(protocol === Protocol.icmp || protocol === Protocol.icmpv6 ? 'icmp' : 'otherProtocol', packet);
  }

  private addDatagram(packet: IpPacket): void {
    const { census } = this;
    const { payload: udp, missing } = packet;
    if (udp.length < UDP_HEADER_LENGTH) return census.skip(missing > 0 ? 'snapped' : 'runt', packet);
    const datagram = udp.subarray(UDP_HEADER_LENGTH, udp.readUInt16BE(4) || undefined);
    const protocol = recogniseDatagram(datagram);
    const tunnel = protocol === 'otherUdp' && udpTunnel(datagram, udp.readUInt16BE(0), udp.readUInt16BE(2));
    if (tunnel) return this.enter(tunnel, datagram, packet);
    if (missing > 0) return census.skip('snapped', packet);
    if (protocol !== 'gnutella' && protocol !== 'semiReliableUdp') return census.skip(protocol, packet);
    if (this.isCopy(packet)) return census.skip('duplicate', packet);
    try {
      const message = protocol === 'gnutella' ? datagram : this.addSemiReliable(datagram, packet);
      const kind = message && capturedKindOf(message);
      if (kind === 'dht') census.dhtMessages[dhtKindOf(message!) ?? 'other']++;
      if (kind === 'dht' && protocol === 'gnutella') return census.skip('dht', packet);
      if (kind) addTo(census.udpMessages[kind], message);
      addFrames(census.read, packet);
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      census.skip('semiReliableUdp', packet);
    }
  }

  private addSemiReliable(datagram: Buffer, { source, destination, payload: udp }: IpPacket): Buffer | undefined {
    const from = source + String.fromCharCode(udp.readUInt16BE(0));
    const to = destination + String.fromCharCode(udp.readUInt16BE(2));
    return this.semiReliable.add(datagram, from, to, this.nowMs);
  }

  private enter(tunnel: Inner | Unread, payload: Buffer, frames: Frames): void {
    const isTooDeep = ++this.tunnelsEntered > MAX_NESTED_TUNNELS;
    this.unwrap(payload, isTooDeep ? wrappedIn(`over ${MAX_NESTED_TUNNELS} tunnels`) : tunnel, frames);
  }

  private isCopy(packet: IpPacket): boolean {
    const isCopy = this.duplicates.isCopy(packet, this.nowMs, this.recorded !== undefined);
    if (isCopy) this.census.duplicates++;
    return isCopy;
  }
}
