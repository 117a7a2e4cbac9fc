import { Malformed, TooLarge } from '../../wire/malformed.js';
import { ByteOrder, type CaptureFormat, type Frame } from './format.js';
import {
  Block,
  BLOCK_OVERHEAD,
  BYTE_ORDER_MAGIC,
  Direction,
  Option,
  PACKET_DATA_AT,
  padded,
  RECORDING_INTERFACE,
} from './pcapng-layout.js';

export const MAX_INTERFACES = 4096;

const BLOCKS_READ = new Set<number>(Object.values(Block));
/** The resolution of an interface that states none, as a negative power of ten. */
const MICROSECONDS = 6;

interface Interface {
  linkType: number;
  snapLength: number;
  ticksPerSecond: number;
  offsetSeconds: number;
  isRecording: boolean;
}

function sectionOrder(bytes: Buffer, at: number): ByteOrder | undefined {
  return bytes.readUInt32LE(at) === Block.section ? ByteOrder.of(bytes, at + 8, [BYTE_ORDER_MAGIC]) : undefined;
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
    const start = at + 8;
    const end = at + length - 4;
    if (type === Block.packet || type === Block.oldPacket) return this.packet(bytes, start, end, type);
    if (type === Block.simplePacket) return this.simplePacket(bytes.subarray(start, end));
    if (type === Block.interface) this.addInterface(bytes.subarray(start, end));
    else this.interfaces = [];
    return undefined;
  }

  private addInterface(body: Buffer): void {
    const { order } = this;
    if (body.length < 8) throw new Malformed('an interface block that is too short');
    if (this.interfaces.length >= MAX_INTERFACES) throw new TooLarge(`over ${MAX_INTERFACES} interfaces`);
    const option = (code: number): Buffer | undefined => {
      const at = this.findOption(body, 8, body.length, code);
      return at === undefined ? undefined : body.subarray(at + 4, at + 4 + order.uint16(body, at + 2));
    };
    const resolution = option(Option.timeResolution)?.[0] ?? MICROSECONDS;
    const offset = option(Option.timeOffset);
    this.interfaces.push({
      linkType: order.uint16(body, 0),
      snapLength: order.uint32(body, 4) || Infinity,
      ticksPerSecond: (resolution & 0x80 ? 2 : 10) ** (resolution & 0x7f),
      offsetSeconds: offset?.length === 8 ? order.int64(offset, 0) : 0,
      isRecording: option(Option.interfaceName)?.toString() === RECORDING_INTERFACE,
    });
  }

  /** The block's body is read in place, since a view costs more than all the rest of this. */
  private packet(bytes: Buffer, start: number, end: number, type: number): Frame {
    const { order } = this;
    const dataAt = start + PACKET_DATA_AT;
    const length = dataAt > end ? 0 : order.uint32(bytes, start + 12);
    if (dataAt + length > end) throw new Malformed('a packet that is longer than its block');
    const source = this.interfaceAt(type === Block.oldPacket ? order.uint16(bytes, start) : order.uint32(bytes, start));
    const ticks = order.uint32(bytes, start + 4) * 2 ** 32 + order.uint32(bytes, start + 8);
    this.lastTimeMs = (ticks / source.ticksPerSecond + source.offsetSeconds) * 1000;
    return {
      bytes: bytes.subarray(dataAt, dataAt + length),
      linkType: source.linkType,
      timeMs: this.lastTimeMs,
      recorded: source.isRecording ? this.direction(bytes, dataAt + padded(length), end) : undefined,
    };
  }

  private direction(bytes: Buffer, optionsAt: number, end: number): Frame['recorded'] {
    const at = this.findOption(bytes, optionsAt, end, Option.packetFlags);
    const hasFlags = at !== undefined && this.order.uint16(bytes, at + 2) === 4;
    return hasFlags && (this.order.uint32(bytes, at + 4) & Direction.mask) === Direction.out ? 'sent' : 'received';
  }

  /** Where an option starts, in the list from `at` to `end`. */
  private findOption(bytes: Buffer, at: number, end: number, wanted: number): number | undefined {
    while (at + 4 <= end) {
      const code = this.order.uint16(bytes, at);
      const length = this.order.uint16(bytes, at + 2);
      if (code === Option.end || at + 4 + length > end) break;
      if (code === wanted) return at;
      at += 4 + padded(length);
    }
    return undefined;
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
