// An ultrapeer's line to the Internet, which its TCP links and its datagrams share.
import { EventEmitter } from 'node:events';
import type { Clock } from '../../src/base/clock.js';
import type { Random } from '../../src/base/random.js';

export const LINE = {
  /** One way, between any two ultrapeers. */
  latencyMs: 50,
  /** TCP keeps the router's queue this long while it has more to send. The queue holds twice as much. */
  queueMs: 100,
  /** While TCP fills the queue. */
  datagramLoss: 0.02,
  /** What the kernel takes from a link before it says that the link is full. */
  socketBufferBytes: 64 * 1024,
};
const SEGMENT_BYTES = 1448;
const TCP_HEADER_BYTES = 52;

export class Uplink {
  /** With all headers. */
  readonly bytes = { tcp: 0, udp: 0 };
  private freeAt = 0;
  /** The sockets with bytes to send, which take turns. */
  private readonly waiting = new Set<ModelSocket>();
  private isPumpDue = false;

  constructor(
    private readonly clock: Clock,
    private readonly random: Random,
    private readonly bytesPerSecond: number,
  ) {}

  sendDatagram(wireBytes: number, arrive: () => void): void {
    const isLost = this.waiting.size > 0 && this.random.fraction() < LINE.datagramLoss;
    if (isLost || this.queuedMs > 2 * LINE.queueMs) return;
    this.bytes.udp += wireBytes;
    this.clock.after(this.occupy(wireBytes) + LINE.latencyMs, arrive);
  }

  sendAcknowledgement(): void {
    this.bytes.tcp += TCP_HEADER_BYTES;
    this.occupy(TCP_HEADER_BYTES);
  }

  enrol(socket: ModelSocket): void {
    this.waiting.add(socket);
    if (!this.isPumpDue) this.pump();
  }

  private get queuedMs(): number {
    return Math.max(0, this.freeAt - this.clock.now());
  }

  /** Returns how soon the bytes will have left. */
  private occupy(bytes: number): number {
    const leftAfterMs = this.queuedMs + (1000 * bytes) / this.bytesPerSecond;
    this.freeAt = this.clock.now() + leftAfterMs;
    return leftAfterMs;
  }

  private pump(): void {
    this.isPumpDue = true;
    for (const socket of this.waiting) {
      if (this.queuedMs > LINE.queueMs)
        return void this.clock.after(this.queuedMs - LINE.queueMs + 1, () => this.pump());
      const segment = socket.take(SEGMENT_BYTES);
      this.waiting.delete(socket);
      if (socket.unsent.length > 0) this.waiting.add(socket);
      this.bytes.tcp += segment.length + TCP_HEADER_BYTES;
      this.clock.after(this.occupy(segment.length + TCP_HEADER_BYTES) + LINE.latencyMs, () => socket.arrive(segment));
    }
    this.isPumpDue = false;
  }
}

/** As much of a socket as a link's writer uses. */
export class ModelSocket extends EventEmitter {
  readonly writable = true;
  unsent: Buffer = Buffer.alloc(0);
  private segmentsArrived = 0;

  constructor(
    private readonly uplink: Uplink,
    private readonly receiversUplink: Uplink,
    private readonly onData: (bytes: Buffer) => void,
  ) {
    super();
  }

  get writableLength(): number {
    return Math.max(0, this.unsent.length - LINE.socketBufferBytes);
  }

  write(bytes: Buffer): boolean {
    this.unsent = Buffer.concat([this.unsent, bytes]);
    this.uplink.enrol(this);
    return this.writableLength === 0;
  }

  take(bytes: number): Buffer {
    const wasFull = this.writableLength > 0;
    const segment = this.unsent.subarray(0, bytes);
    this.unsent = this.unsent.subarray(bytes);
    if (wasFull && this.writableLength === 0) this.emit('drain');
    return segment;
  }

  arrive(segment: Buffer): void {
    if (++this.segmentsArrived % 2 === 0) this.receiversUplink.sendAcknowledgement();
    this.onData(segment);
  }
}
