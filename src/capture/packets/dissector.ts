import { addTo } from '../../base/volume.js';
import { kindOf } from '../../wire/message.js';
import type { Frame } from '../file/format.js';
import { addFrames, Census, type SkipReason } from './census.js';
import { Connections } from './connections.js';
import { Fragments } from './fragments.js';
import type { Scene } from './gnutella-link.js';
import { type IpPacket, parseIp, Protocol, skipExtensionHeaders } from './ip.js';
import { ipOffset } from './link-layer.js';
import type { TrafficListener } from './listener.js';
import { recogniseDatagram } from './recognise.js';

const UDP_HEADER_LENGTH = 8;
/** Packets from several queues or interfaces are a little out of order. Any more, and the clock was set back. */
const LONGEST_DISORDER_MS = 5000;

/** Takes frames apart down to Gnutella messages, and counts all else by reason. */
export class Dissector implements Scene {
  readonly census = new Census();
  /** Since the first frame. It never goes back, whatever the timestamps do. */
  nowMs = 0;
  private lastTimestampMs: number | undefined;
  private readonly fragments = new Fragments(this.census);
  private readonly connections: Connections;

  constructor(readonly listener: TrafficListener) {
    this.connections = new Connections(this);
  }

  add({ bytes, linkType, timeMs }: Frame): void {
    const { census } = this;
    const frames = { packets: 1, bytes: bytes.length };
    addFrames(census.all, frames);
    this.keepTime(timeMs);
    const offset = ipOffset(bytes, linkType);
    if (offset === 'unknownLinkType') census.unknownLinkTypes.add(linkType);
    const packet = typeof offset === 'number' ? parseIp(bytes, offset) : offset;
    if (typeof packet === 'string') census.skip(packet, frames);
    else if (packet.fragment) this.addFragment(packet);
    else this.addPacket(packet);
  }

  /** Counts what is still open or incomplete, and tells the listener that the links are down. */
  end(): void {
    this.fragments.end();
    this.connections.end();
  }

  private keepTime(timestampMs: number): void {
    const stepMs = timestampMs - (this.lastTimestampMs ?? timestampMs);
    if (stepMs > 0) this.nowMs += stepMs;
    if (stepMs >= 0 || stepMs < -LONGEST_DISORDER_MS) this.lastTimestampMs = timestampMs;
  }

  private addFragment(fragment: IpPacket): void {
    const whole = this.fragments.add(fragment, this.nowMs);
    if (!whole) return;
    const packet = skipExtensionHeaders(whole);
    if (typeof packet === 'string' || packet.fragment) this.census.skip('runt', whole);
    else this.addPacket(packet);
  }

  private addPacket(packet: IpPacket): void {
    const { protocol } = packet;
    if (protocol === Protocol.tcp) return this.connections.add(packet);
    const isIcmp = protocol === Protocol.icmp || protocol === Protocol.icmpv6;
    const skipped = protocol === Protocol.udp ? this.addDatagram(packet) : isIcmp ? 'icmp' : 'otherProtocol';
    if (skipped) this.census.skip(skipped, packet);
    else addFrames(this.census.read, packet);
  }

  private addDatagram({ payload: udp, missing }: IpPacket): SkipReason | undefined {
    if (missing > 0) return 'snapped';
    if (udp.length < UDP_HEADER_LENGTH) return 'runt';
    const datagram = udp.subarray(UDP_HEADER_LENGTH, udp.readUInt16BE(4) || undefined);
    const protocol = recogniseDatagram(datagram);
    if (protocol !== 'gnutella') return protocol;
    addTo(this.census.udpMessages[kindOf(datagram)], datagram);
    return undefined;
  }
}
