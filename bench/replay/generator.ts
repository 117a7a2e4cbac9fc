// A seeded, synthetic capture of an ultrapeer, as pcap over Ethernet.
import { createDeflate } from 'node:zlib';
import { type Random, randomBelow, seededRandom } from '../../src/base/random.js';
import type { Endpoint } from '../../src/wire/address.js';
import { formatHeaderBlock } from '../../src/wire/handshake.js';
import { SyncZlib } from '../../src/wire/sync-zlib.js';
import { ACK, ethernetHeader, MAX_SEGMENT, openTcp, pcapHeader, pcapRecordHeader, type TcpSender } from './frames.js';
import { type Neighbour, NODE, PROFILE, Traffic } from './traffic.js';

/** Each link writes what it has this often, as gtk-gnutella does on a deflated link. */
export const BATCH_MS = 200;
/** Over all links, in both directions, before compression. */
export const MESSAGE_BYTES_PER_SECOND = 1_000_000;
const START_MS = Date.UTC(2024, 0, 1);

/** One direction of a deflated link. */
class Pipe {
  readonly queue: Buffer[] = [];
  private readonly deflater = new SyncZlib(createDeflate({ level: 1 }));
  private segments = 0;

  constructor(readonly tcp: TcpSender) {}

  /** Every second segment is acknowledged by a packet of its own. */
  flush(): Buffer[] {
    if (this.queue.length === 0) return [];
    return this.tcp
      .data(this.deflater.process(Buffer.concat(this.queue.splice(0))))
      .flatMap((packet) => (++this.segments % 2 === 0 ? [packet, this.tcp.peer!.segment(ACK)] : [packet]));
  }

  close(): void {
    this.deflater.close();
  }
}

function connect(random: Random, address: Endpoint, isLeaf: boolean): { pipes: [Pipe, Pipe]; packets: Buffer[] } {
  const { caller, callee, opening } = openTcp({ ip: address.ip, port: 40_000 }, NODE, randomBelow(random, 2 ** 32));
  const block = (firstLine: string, fields: Record<string, string>): Buffer =>
    Buffer.from(formatHeaderBlock(firstLine, fields));
  const introduction = (isUltrapeer: boolean): Record<string, string> => ({
    'User-Agent': 'synthetic',
    'X-Ultrapeer': isUltrapeer ? 'True' : 'False',
    'Accept-Encoding': 'deflate',
  });
  const packets = [
    ...opening,
    ...caller.data(block('GNUTELLA CONNECT/0.6', introduction(!isLeaf))),
    ...callee.data(block('GNUTELLA/0.6 200 OK', { ...introduction(true), 'Content-Encoding': 'deflate' })),
    ...caller.data(block('GNUTELLA/0.6 200 OK', { 'Content-Encoding': 'deflate' })),
  ];
  return { pipes: [new Pipe(caller), new Pipe(callee)], packets };
}

function records(packets: readonly Buffer[], fromMs: number): Buffer {
  return Buffer.concat(
    packets.flatMap((packet, index) => {
      const link = ethernetHeader(packet);
      return [
        pcapRecordHeader(fromMs + (BATCH_MS * index) / packets.length, link.length + packet.length),
        link,
        packet,
      ];
    }),
  );
}

/** A file transfer that never ends. Each call gives about `bytes` of it. */
function transfer(random: Random): (bytes: number) => Buffer[] {
  const { caller, callee, opening } = openTcp({ ip: '198.51.100.250', port: 40_000 }, NODE, 1);
  const request = [...opening, ...caller.data(Buffer.from('GET /get/1/file HTTP/1.1\r\n\r\n'))];
  const twoSegments = random.bytes(2 * MAX_SEGMENT);
  return (bytes) => [
    ...request.splice(0),
    ...Array.from({ length: Math.round(bytes / twoSegments.length) }).flatMap(() => [
      ...callee.data(twoSegments),
      caller.segment(ACK),
    ]),
  ];
}

export interface CaptureShape {
  seed: number;
  minBytes: number;
  /** About this share of the file is the Gnutella links, and the rest is HTTP. All of it, when left out. */
  linkShare?: number;
}

/** `chunks` yields at least `minBytes`. Once it is spent, `traffic` holds what the capture should be found to hold. */
export function generateCapture({ seed, minBytes, linkShare = 1 }: CaptureShape): {
  chunks: Generator<Buffer>;
  traffic: Traffic;
} {
  const random = seededRandom(seed);
  const links = Array.from({ length: PROFILE.ultrapeers + PROFILE.leaves }, (_, index) => {
    const [address, isLeaf] = [{ ip: `198.51.100.${index + 1}`, port: 6346 }, index >= PROFILE.ultrapeers];
    const { pipes, packets } = connect(random, address, isLeaf);
    const neighbour: Neighbour = {
      address,
      isLeaf,
      guid: random.bytes(16),
      toNode: (message) => pipes[0].queue.push(message),
      fromNode: (message) => pipes[1].queue.push(message),
    };
    return { neighbour, pipes, packets };
  });
  const traffic = new Traffic(
    random,
    links.map(({ neighbour }) => neighbour),
  );
  // A node cannot pass on what it has not yet received.
  const pipes = [...links.map((link) => link.pipes[0]), ...links.map((link) => link.pipes[1])];
  const upload = transfer(random);

  function* chunks(): Generator<Buffer> {
    const handshakes = links.flatMap(({ packets }) => packets);
    yield Buffer.concat([pcapHeader(), records(handshakes, START_MS)]);
    for (let batch = 1, written = 0; written < minBytes; batch++) {
      traffic.addBatch((MESSAGE_BYTES_PER_SECOND * BATCH_MS) / 1000);
      const packets = pipes.flatMap((pipe) => pipe.flush());
      const linkBytes = packets.reduce((sum, { length }) => sum + length, 0);
      if (linkShare < 1) packets.push(...upload((linkBytes * (1 - linkShare)) / linkShare));
      const chunk = records(packets, START_MS + batch * BATCH_MS);
      written += chunk.length;
      yield chunk;
    }
    for (const pipe of pipes) pipe.close();
  }
  return { chunks: chunks(), traffic };
}
