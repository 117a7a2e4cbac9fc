import { Malformed, TooLarge } from '../../wire/malformed.js';

/** The largest block that clients ask for, with its header. The bitfield of the largest torrent is smaller. */
export const MAX_BLOCK_BYTES = 128 * 1024;
export const MAX_PEER_MESSAGE_BYTES = MAX_BLOCK_BYTES + 9;

const PROTOCOL = Buffer.from('\x13BitTorrent protocol');
const HANDSHAKE_BYTES = 68;
const PIECE = 7;
/** The length of each message of BEP 3, by its type. A bitfield and a piece have none that is fixed. */
const LENGTHS = [1, 1, 1, 1, 5, undefined, 13, undefined, 13];

/**
 * Stands between a peer and `bittorrent-protocol`, which would buffer a message of any length and decode the bencode
 * of any extension unchecked. Only the handshake and whole, well-sized messages of BEP 3 get through.
 */
export class PeerFrames {
  private pending: Buffer = Buffer.alloc(0);
  private greeted = false;

  /** Throws `Malformed`. */
  push(chunk: Buffer): Buffer[] {
    let bytes = this.pending.length === 0 ? chunk : Buffer.concat([this.pending, chunk]);
    const frames: Buffer[] = [];
    for (let size = this.sizeOfNext(bytes); size <= bytes.length; size = this.sizeOfNext(bytes)) {
      const frame = bytes.subarray(0, size);
      if (!this.greeted || isKnown(frame)) frames.push(frame);
      this.greeted = true;
      bytes = bytes.subarray(size);
    }
    this.pending = bytes;
    return frames;
  }

  private sizeOfNext(bytes: Buffer): number {
    if (!this.greeted) {
      const start = bytes.subarray(0, PROTOCOL.length);
      if (!start.equals(PROTOCOL.subarray(0, start.length))) throw new Malformed('does not speak plain BitTorrent');
      return HANDSHAKE_BYTES;
    }
    if (bytes.length < 4) return 4;
    const length = bytes.readUInt32BE(0);
    if (length > MAX_PEER_MESSAGE_BYTES) throw new TooLarge(`sent a message of ${length} bytes`);
    return 4 + length;
  }
}

function isKnown(frame: Buffer): boolean {
  const type = frame[4];
  if (type === undefined || type >= LENGTHS.length) return false;
  const length = frame.length - 4;
  if (length !== (LENGTHS[type] ?? length) || (type === PIECE && length < 9)) {
    throw new Malformed('sent a message of the wrong length');
  }
  return true;
}
