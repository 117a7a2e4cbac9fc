import { ByteOrder, type CaptureFormat, type Frame } from './format.js';

const MICROSECONDS = 0xa1b2c3d4;
const NANOSECONDS = 0xa1b23c4d;
/** "Modified" pcap, from a patched tcpdump. FRITZ!Box routers still write it. */
const MODIFIED = 0xa1b2cd34;
const MAGICS = [MICROSECONDS, NANOSECONDS, MODIFIED];
const MAJOR_VERSION = 2;
const FILE_HEADER_LENGTH = 24;
const RECORD_HEADER_LENGTH = 16;
const MODIFIED_RECORD_HEADER_LENGTH = 24;

/** The byte order, if a file header is at `at`. One may come again where files were joined with `cat`. */
function fileHeaderOrder(bytes: Buffer, at: number): ByteOrder | undefined {
  if (bytes[at] !== 0xa1 && bytes[at + 3] !== 0xa1) return undefined;
  const order = ByteOrder.of(bytes, at, MAGICS);
  return order?.uint16(bytes, at + 4) === MAJOR_VERSION ? order : undefined;
}

/** libpcap's classic format. */
export class Pcap implements CaptureFormat {
  readonly name = 'pcap';
  readonly headLength = RECORD_HEADER_LENGTH;
  private order = ByteOrder.little;
  private ticksPerMs = 1;
  private linkType = 0;
  private dataAt = RECORD_HEADER_LENGTH;

  static opens(start: Buffer): boolean {
    return fileHeaderOrder(start, 0) !== undefined;
  }

  measure(bytes: Buffer, at: number): number {
    return fileHeaderOrder(bytes, at) ? FILE_HEADER_LENGTH : this.dataAt + this.order.uint32(bytes, at + 8);
  }

  ignores(): boolean {
    return false;
  }

  read(bytes: Buffer, at: number, length: number): Frame | undefined {
    const order = fileHeaderOrder(bytes, at);
    if (order) {
      this.order = order;
      const magic = order.uint32(bytes, at);
      this.ticksPerMs = magic === NANOSECONDS ? 1e6 : 1e3;
      this.dataAt = magic === MODIFIED ? MODIFIED_RECORD_HEADER_LENGTH : RECORD_HEADER_LENGTH;
      // The upper bits tell of a frame checksum, which the IP length cuts off anyway.
      this.linkType = order.uint32(bytes, at + 20) & 0xffff;
      return undefined;
    }
    return {
      bytes: bytes.subarray(at + this.dataAt, at + length),
      linkType: this.linkType,
      timeMs: this.order.uint32(bytes, at) * 1000 + this.order.uint32(bytes, at + 4) / this.ticksPerMs,
    };
  }
}
