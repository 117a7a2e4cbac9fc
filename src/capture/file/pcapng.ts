import { Malformed, TooLarge } from '../../wire/malformed.js';
import { ByteOrder, type CaptureFormat, type Frame } from './format.js';

export const MAX_INTERFACES = 4096;

const Block = { section: 0x0a0d0d0a, interface: 1, oldPacket: 2, simplePacket: 3, packet: 6 } as const;
const BLOCKS_READ = new Set<number>(Object.values(Block));
const Option = { end: 0, timeResolution: 9, timeOffset: 14 } as const;
const BYTE_ORDER_MAGIC = [0x1a2b3c4d];
/** A type and a length before the body, and the length again after it. */
const BLOCK_OVERHEAD = 12;
const PACKET_DATA_AT = 20;

interface Interface {
  linkType: number;
  snapLength: number;
  ticksPerSecond: number;
  offsetSeconds: number;
}

function sectionOrder(bytes: Buffer, at: number): ByteOrder | undefined {
  return bytes.readUInt32LE(at) === Block.section ? ByteOrder.of(bytes, at + 8, BYTE_ORDER_MAGIC) : undefined;
}

/** Wireshark's format: sections, each with its own byte order and its own interfaces. */
export class Pcapng implements CaptureFormat {
  readonly name = 'pcapng';
  readonly headLength = BLOCK_OVERHEAD;
  private order = ByteOrder.little;
  private interfaces: Interface[] = [];
  private lastTimeMs = 0;

  static opens(start: Buffer): boolean {
    return sectionOrder(start, 0) !== undefined;
  }

  measure(bytes: Buffer, at: number): number {
    const length = (sectionOrder(bytes, at) ?? this.order).uint32(bytes, at + 4);
    if (length < BLOCK_OVERHEAD || length % 4 !== 0) throw new Malformed(`a block of ${length} bytes`);
    return length;
  }

  ignores(bytes: Buffer, at: number): boolean {
    return !BLOCKS_READ.has(this.order.uint32(bytes, at));
  }

  read(bytes: Buffer, at: number, length: number): Frame | undefined {
    const order = (this.order = sectionOrder(bytes, at) ?? this.order);
    if (order.uint32(bytes, at + length - 4) !== length) throw new Malformed('a block whose two lengths differ');
    const type = order.uint32(bytes, at);
    const body = bytes.subarray(at + 8, at + length - 4);
    if (type === Block.section) this.interfaces = [];
    else if (type === Block.interface) this.addInterface(body);
    else return type === Block.simplePacket ? this.simplePacket(body) : this.packet(body, type === Block.oldPacket);
    return undefined;
  }

  private addInterface(body: Buffer): void {
    const { order } = this;
    if (body.length < 8) throw new Malformed('an interface block that is too short');
    if (this.interfaces.length >= MAX_INTERFACES) throw new TooLarge(`over ${MAX_INTERFACES} interfaces`);
    const linkType = order.uint16(body, 0);
    const added = { linkType, snapLength: order.uint32(body, 4) || Infinity, ticksPerSecond: 1e6, offsetSeconds: 0 };
    for (let at = 8; at + 4 <= body.length;) {
      const code = order.uint16(body, at);
      const length = order.uint16(body, at + 2);
      at += 4;
      if (code === Option.end || at + length > body.length) break;
      if (code === Option.timeResolution && length === 1) {
        added.ticksPerSecond = (body[at]! & 0x80 ? 2 : 10) ** (body[at]! & 0x7f);
      }
      if (code === Option.timeOffset && length === 8) added.offsetSeconds = order.int64(body, at);
      at += (length + 3) & ~3;
    }
    this.interfaces.push(added);
  }

  private packet(body: Buffer, isOld: boolean): Frame {
    const { order } = this;
    const end = PACKET_DATA_AT + (body.length < PACKET_DATA_AT ? 0 : order.uint32(body, 12));
    if (end > body.length) throw new Malformed('a packet that is longer than its block');
    const source = this.interfaceAt(isOld ? order.uint16(body, 0) : order.uint32(body, 0));
    const ticks = order.uint32(body, 4) * 2 ** 32 + order.uint32(body, 8);
    this.lastTimeMs = (ticks / source.ticksPerSecond + source.offsetSeconds) * 1000;
    return { bytes: body.subarray(PACKET_DATA_AT, end), linkType: source.linkType, timeMs: this.lastTimeMs };
  }

  /** It has no time of its own. */
  private simplePacket(body: Buffer): Frame {
    if (body.length < 4) throw new Malformed('a packet block that is too short');
    const { linkType, snapLength } = this.interfaceAt(0);
    const length = Math.min(this.order.uint32(body, 0), snapLength);
    return { bytes: body.subarray(4, 4 + length), linkType, timeMs: this.lastTimeMs };
  }

  private interfaceAt(index: number): Interface {
    const found = this.interfaces[index];
    if (!found) throw new Malformed(`a packet from interface ${index}, which the file does not describe`);
    return found;
  }
}
