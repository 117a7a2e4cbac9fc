/** Four times tcpdump's largest snapshot, which leaves room for segmentation offload. */
export const MAX_RECORD_BYTES = 1 << 20;

/** One captured frame. `bytes` is a view of the input: copy what you keep. */
export interface Frame {
  bytes: Buffer;
  linkType: number;
  /** Since 1970. */
  timeMs: number;
  /** Only in a node's own recording: whether that node sent the frame or received it. */
  recorded?: 'sent' | 'received' | undefined;
}

/** A capture file is a row of records, each of which states its length in its first bytes. */
export interface CaptureFormat {
  readonly name: 'pcap' | 'pcapng';
  /** The bytes that `measure` needs. */
  readonly headLength: number;
  /** The length of the record at `at`, with its head. Throws `Malformed`. */
  measure(bytes: Buffer, at: number): number;
  /** Whether the record at `at` can be passed over unread, however long it is. */
  ignores(bytes: Buffer, at: number): boolean;
  /** The frame in a whole record, if it holds one. Throws `Malformed`. */
  read(bytes: Buffer, at: number, length: number): Frame | undefined;
}

/** Reads numbers in the byte order of the machine that wrote the file. */
export class ByteOrder {
  static readonly little = new ByteOrder(true);
  static readonly big = new ByteOrder(false);

  private constructor(private readonly isLittle: boolean) {}

  /** The order in which the four bytes at `at` read as one of `magics`. */
  static of(bytes: Buffer, at: number, magics: readonly number[]): ByteOrder | undefined {
    return [ByteOrder.little, ByteOrder.big].find((order) => magics.includes(order.uint32(bytes, at)));
  }

  uint16(bytes: Buffer, at: number): number {
    return this.isLittle ? bytes.readUInt16LE(at) : bytes.readUInt16BE(at);
  }

  uint32(bytes: Buffer, at: number): number {
    return this.isLittle ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
  }

  int64(bytes: Buffer, at: number): number {
    return Number(this.isLittle ? bytes.readBigInt64LE(at) : bytes.readBigInt64BE(at));
  }
}
