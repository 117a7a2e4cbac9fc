import type { Socket } from 'node:net';
import { peerInfoOf } from '../../net/handshake/peer-info.js';
import { addTo } from '../../base/volume.js';
import type { Endpoint } from '../../wire/address.js';
import { FrameReader } from '../../wire/frame-reader.js';
import { HeaderBlock, HeaderReader } from '../../wire/handshake.js';
import { entryCount } from '../../wire/hit.js';
import { createInflater, INFLATE_SLICE, type Inflater } from '../../wire/inflater.js';
import { Malformed } from '../../wire/malformed.js';
import { keepable } from '../../wire/message.js';
import type { Frame } from '../file/format.js';
import { capturedKindOf, type Census, type SkipReason } from './census.js';
import type { LinkEnd, LinkEnds, TrafficListener } from './listener.js';

/** What one end may send after its own headers, while the other's are still missing from the capture. */
export const MAX_EARLY_BYTES = 32_768;
const G2_CONTENT_TYPE = 'application/x-gnutella2';

/** What the readers of a capture's connections share. */
export interface Scene {
  readonly census: Census;
  readonly listener: TrafficListener;
  readonly nowMs: number;
  /** Of the frame that is being read. */
  readonly recorded: Frame['recorded'];
}

/** What one end sends. */
class Side {
  readonly blocks: HeaderBlock[] = [];
  headerReader: HeaderReader | undefined = new HeaderReader();
  early: Buffer = Buffer.alloc(0);
  inflater: Inflater | undefined;
  frames: FrameReader | undefined;
  isBroken = false;
  isRecorder = false;

  constructor(readonly address: Endpoint) {}

  get isCaller(): boolean {
    return this.blocks[0]?.connectVersion !== undefined;
  }

  says(name: string, token: string): boolean {
    return this.blocks.some((block) => block.lists(name, token));
  }

  toEnd(other: Side): LinkEnd {
    const [headers = new HeaderBlock(''), confirmation] = this.blocks;
    const socket = { localAddress: other.address.ip } as Socket;
    const info = peerInfoOf(headers, socket, this.address, this.isCaller ? 'in' : 'out');
    // In a recording, the node's TCP port is the one that Wireshark knows, and only the header has the true one.
    if (this.isRecorder) return { ...info, listenPort: headers.endpoints('Listen-IP')[0]?.port, isRecorder: true };
    return confirmation?.lists('X-Ultrapeer', 'false') ? { ...info, role: 'leaf' } : info;
  }
}

/** Follows both directions of a connection that opened with `GNUTELLA`: the handshake, then the messages. */
export class GnutellaLink {
  /** Set once the handshake shows that there will be no messages to read. */
  unreadable: SkipReason | undefined;
  private ends: LinkEnds | undefined;
  private readonly sides: readonly [Side, Side];

  constructor(
    private readonly scene: Scene,
    addresses: readonly [Endpoint, Endpoint],
  ) {
    this.sides = [new Side(addresses[0]), new Side(addresses[1])];
  }

  get isUp(): boolean {
    return this.ends !== undefined;
  }

  /** The direction can be followed no further. */
  isBroken(direction: 0 | 1): boolean {
    return this.sides[direction].isBroken;
  }

  endsInsideMessage(direction: 0 | 1): boolean {
    return (this.sides[direction].frames?.pendingBytes ?? 0) > 0;
  }

  push(direction: 0 | 1, bytes: Buffer): void {
    const side = this.sides[direction];
    if (this.ends) return this.readMessages(side, bytes);
    if (this.unreadable) return;
    side.isRecorder = this.scene.recorded === 'sent';
    try {
      this.readHeaders(side, bytes);
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      this.unreadable = 'badHandshake';
    }
    this.unreadable ??= this.obstacle();
    if (!this.unreadable && this.sides.every(({ headerReader }) => !headerReader)) this.start();
  }

  close(): void {
    const { listener, nowMs } = this.scene;
    for (const side of this.sides) side.inflater?.close();
    if (this.ends) return listener.onLinkDown(this.ends, nowMs);
    const [caller, callee] = this.byRole();
    if (caller.isCaller) listener.onHandshake([caller.toEnd(callee), callee.toEnd(caller)]);
  }

  private byRole(): readonly [Side, Side] {
    const [first, second] = this.sides;
    return first.isCaller ? [first, second] : [second, first];
  }

  private readHeaders(side: Side, bytes: Buffer): void {
    let rest = bytes;
    while (side.headerReader) {
      const read = side.headerReader.push(rest);
      if (!read) return;
      side.blocks.push(read.block);
      rest = read.rest;
      if (side.blocks.length === (side.isCaller ? 2 : 1)) side.headerReader = undefined;
    }
    if (rest.length > 0) side.early = keepable(Buffer.concat([side.early, rest]));
  }

  private obstacle(): SkipReason | undefined {
    const [caller, callee] = this.byRole();
    const answers = [...callee.blocks, ...caller.blocks.slice(caller.isCaller ? 1 : 0)];
    if (answers.some((block) => !block.status)) return 'badHandshake';
    if (answers.some((block) => block.status?.code !== 200)) return 'refusedHandshake';
    if (answers.some((block) => block.lists('Content-Type', G2_CONTENT_TYPE))) return 'gnutella2';
    if (caller.headerReader || callee.headerReader) {
      return this.sides.some(({ early }) => early.length > MAX_EARLY_BYTES) ? 'incompleteHandshake' : undefined;
    }
    if (!caller.isCaller) return 'badHandshake';
    // The upgrade holds only if the caller confirms it.
    return answers.every((block) => block.lists('Connection', 'Upgrade')) ? 'tls' : undefined;
  }

  private start(): void {
    const { census, listener } = this.scene;
    const sides = this.byRole();
    const ends = (this.ends = [sides[0].toEnd(sides[1]), sides[1].toEnd(sides[0])] as const);
    listener.onHandshake(ends);
    listener.onLinkUp(ends, this.scene.nowMs);
    sides.forEach((side, index) => {
      if (side.says('Content-Encoding', 'deflate')) side.inflater = createInflater();
      side.frames = new FrameReader((message) => {
        const kind = capturedKindOf(message);
        addTo(census.tcpMessages[kind], message);
        if (kind === 'queryHit') census.hitEntries += entryCount(message);
        listener.onMessage(ends, ends[index]!, message, this.scene.nowMs);
      });
    });
    census.links[sides.some(({ inflater }) => inflater) ? 'deflated' : 'plain']++;
    if (sides.some(({ isRecorder }) => isRecorder)) census.recordedLinks++;
    for (const side of sides) {
      this.readMessages(side, side.early);
      side.early = Buffer.alloc(0);
      side.blocks.length = 0;
    }
  }

  private readMessages(side: Side, bytes: Buffer): void {
    const { inflater, frames } = side;
    if (side.isBroken) return;
    try {
      if (!inflater) frames!.push(bytes);
      for (let at = 0; inflater && at < bytes.length; at += INFLATE_SLICE) {
        frames!.push(inflater.inflate(bytes.length > INFLATE_SLICE ? bytes.subarray(at, at + INFLATE_SLICE) : bytes));
      }
      this.scene.census.linkBytes += bytes.length;
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      side.isBroken = true;
    }
  }
}
