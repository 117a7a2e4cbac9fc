import type { Socket } from 'node:net';
import Wire from 'bittorrent-protocol';
import { every, type Clock } from '../../base/clock.js';
import { formatDuration } from '../../base/format.js';
import { Malformed } from '../../wire/malformed.js';
import type { Fetcher } from '../picker/lease.js';
import type { Picker } from '../picker/picker.js';
import { silence } from '../reach.js';
import { Unfit, Useless } from '../source-errors.js';
import { BlockFetcher } from './block-fetcher.js';
import { BlockServer } from './block-server.js';
import { PeerFrames } from './peer-frames.js';
import type { Swarm } from './swarm.js';

const PATIENCE_MS = { handshake: 15_000, withNothingWeNeed: 120_000, withNoData: 600_000 };
/** Peers send a keep-alive every two minutes. */
const SILENCE_MS = 180_000;
const KEEP_ALIVE_SECONDS = 60;
const MAX_UNSENT_BYTES = 4 * 1024 * 1024;

/** One connection to a BitTorrent peer, in either direction. */
export class PeerLink {
  /** Settles, always with an error, when the connection is over. */
  readonly ended: Promise<never>;
  private readonly wire = new Wire();
  private readonly has: Uint8Array;
  private readonly blocks: BlockFetcher;
  private readonly cleanUps: (() => void)[] = [];
  private reject!: (error: unknown) => void;
  private peerId: string | undefined;
  /** How many of its pieces we lack. */
  private wanted = 0;
  private usefulAt: number;
  private heardAt = 0;
  private servedAt = -Infinity;
  private seconds = 0;
  private over = false;

  constructor(
    private readonly socket: Socket,
    private readonly swarm: Swarm,
    private readonly picker: Picker,
    private readonly clock: Clock,
    private readonly fetcher: Fetcher,
  ) {
    this.ended = new Promise((_, reject) => (this.reject = reject));
    this.has = new Uint8Array(picker.content.pieceCount);
    this.usefulAt = clock.now();
    const onBlock = (): void => void (this.usefulAt = clock.now());
    this.blocks = new BlockFetcher(fetcher, picker, this.wire, this.has, this.guarded, onBlock);
    this.connectStreams();
    this.listenToPeer();
    const ticker = every(clock, 1000, () => this.guarded(() => this.everySecond()));
    this.cleanUps.push(() => ticker.cancel());
    this.wire.handshake(swarm.infoHash, swarm.peerId);
  }

  end(reason: unknown): void {
    if (this.over) return;
    this.over = true;
    for (const cleanUp of this.cleanUps) cleanUp();
    this.blocks.close();
    this.socket.destroy();
    this.wire.destroy();
    this.reject(reason instanceof Malformed ? new Unfit(reason.message) : reason);
  }

  private readonly guarded = (action: () => void): void => {
    try {
      if (!this.over) action();
    } catch (error) {
      this.end(error);
    }
  };

  private connectStreams(): void {
    const { socket, wire, guarded } = this;
    const frames = new PeerFrames();
    socket.setNoDelay(true);
    socket.on('data', (chunk: Buffer) => guarded(() => frames.push(chunk).forEach((frame) => wire.write(frame))));
    socket.on('data', () => (this.heardAt = this.clock.now()));
    socket.on('error', (error) => this.end(error));
    socket.on('close', () => this.end(new Error('closed the connection')));
    socket.resume();
    wire.on('error', (error) => this.end(error));
    wire.on('data', (bytes) => {
      if (socket.writableLength > MAX_UNSENT_BYTES) this.end(new Error('stopped reading'));
      if (this.over) return;
      // Requests are 17 bytes each, and come in bursts.
      if (!socket.writableCorked) setImmediate(() => socket.uncork());
      if (!socket.writableCorked) socket.cork();
      socket.write(bytes);
    });
  }

  private listenToPeer(): void {
    const { wire, guarded, swarm } = this;
    const server = new BlockServer(this.picker.store, this.socket, guarded, (bytes) => {
      swarm.uploaded += bytes;
      this.servedAt = this.clock.now();
    });
    wire.on('handshake', (infoHash, peerId) => guarded(() => this.greet(infoHash, peerId)));
    wire.on('bitfield', (bits) => guarded(() => this.learn([...this.has.keys()].filter((piece) => bits.get(piece)))));
    wire.on('have', (piece) => guarded(() => this.learn([piece])));
    wire.on('choke', () => guarded(() => this.blocks.onChoke()));
    wire.on('unchoke', () => guarded(() => this.blocks.look()));
    wire.on('interested', () => guarded(() => wire.unchoke()));
    wire.on('request', (...request) => guarded(() => server.add(...request)));
  }

  private greet(infoHash: string, peerId: string): void {
    const { swarm, picker } = this;
    if (infoHash !== swarm.infoHash.toString('hex')) throw new Unfit('has another torrent');
    if (peerId === swarm.peerId.toString('hex')) throw new Unfit('is this program');
    if (swarm.connectedIds.has(peerId)) throw new Useless('is connected already');
    this.peerId = peerId;
    swarm.connectedIds.add(peerId);
    picker.peers++;
    const onHeld = (piece: number): void => this.guarded(() => this.announce(piece));
    picker.board.on('held', onHeld);
    this.cleanUps.push(() => {
      picker.board.off('held', onHeld);
      picker.peers--;
      this.has.forEach((has, piece) => (picker.copies[piece]! -= has));
      swarm.connectedIds.delete(peerId);
    });
    if (picker.store.heldCount > 0) this.wire.bitfield(packBits(picker.store.held));
  }

  private learn(pieces: readonly number[]): void {
    const { has, picker } = this;
    const wantedBefore = this.wanted;
    for (const piece of pieces) {
      if (has[piece] === undefined) throw new Unfit('offered a piece that does not exist');
      if (has[piece]) continue;
      has[piece] = 1;
      picker.copies[piece]!++;
      if (!picker.store.held[piece]) this.wanted++;
    }
    if (this.wanted === wantedBefore) return;
    this.wire.interested();
    this.blocks.look();
  }

  private announce(piece: number): void {
    this.wire.have(piece);
    if (this.has[piece] && --this.wanted === 0) this.wire.uninterested();
  }

  private everySecond(): void {
    const idleMs = this.clock.now() - this.usefulAt;
    const { handshake, withNothingWeNeed, withNoData } = PATIENCE_MS;
    if (!this.peerId && idleMs >= handshake) throw new Error('sent no handshake');
    // The network may be down, so a peer that has given data is called again, and not set aside.
    if (this.peerId && this.fetcher.bytes > 0 && this.clock.now() - this.heardAt >= SILENCE_MS)
      throw silence(SILENCE_MS);
    const quietMs = Math.min(idleMs, this.clock.now() - this.servedAt);
    if (this.wanted === 0 && quietMs >= withNothingWeNeed) throw new Useless('has none of the missing pieces');
    if (idleMs >= withNoData) throw new Useless(`sent nothing for ${formatDuration(withNoData)}`);
    if (++this.seconds % KEEP_ALIVE_SECONDS === 0) this.wire.keepAlive();
    this.blocks.everySecond();
  }
}

function packBits(flags: Uint8Array): Uint8Array {
  const bits = new Uint8Array(Math.ceil(flags.length / 8));
  flags.forEach((flag, index) => (bits[index >> 3]! |= flag << (7 - (index & 7))));
  return bits;
}
