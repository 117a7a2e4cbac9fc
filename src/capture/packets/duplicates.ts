import { crc32 } from 'node:zlib';
import { type IpPacket, Protocol } from './ip.js';

const SLOTS = 1 << 14;
/**
 * A sender's own repeat has a new IPv4 ID. Without an ID, only the time tells it from a second copy. A node records each
 * packet once, so a copy of that can come only from a copy of the file.
 */
const COPY_WITHIN_MS = { withId: 10_000, withoutId: 20, recorded: 0 };
/** The ports, sequence numbers, flags and checksum tell TCP segments apart. */
const TCP_BYTES_COMPARED = 20;

/** Recognises a packet that was captured more than once, as on a bridge, a mirror port or both sides of a tunnel. */
export class Duplicates {
  private readonly fingerprints = new Int32Array(SLOTS);
  private readonly seenAt = new Float64Array(SLOTS).fill(-Infinity);
  private slot = 0;
  private fingerprint = 0;

  isCopy(
    { source, destination, id, protocol, payload, fragment }: IpPacket,
    nowMs: number,
    isRecorded: boolean,
  ): boolean {
    this.slot = this.fingerprint = id;
    this.mix(payload.length);
    for (let at = 0; at < source.length; at++) this.mix((source.charCodeAt(at) << 16) | destination.charCodeAt(at));
    if (fragment) [fragment.id, fragment.offset].forEach((value) => this.mix(value));
    if (protocol !== Protocol.tcp || fragment || payload.length < TCP_BYTES_COMPARED) this.mix(crc32(payload));
    else for (let at = 0; at < TCP_BYTES_COMPARED; at += 4) this.mix(payload.readInt32LE(at));

    const slot = (this.slot >>> 16) % SLOTS;
    const withinMs = COPY_WITHIN_MS[isRecorded ? 'recorded' : id === 0 ? 'withoutId' : 'withId'];
    if (this.fingerprints[slot] === this.fingerprint && nowMs - this.seenAt[slot]! <= withinMs) return true;
    this.fingerprints[slot] = this.fingerprint;
    this.seenAt[slot] = nowMs;
    return false;
  }

  /** Two unrelated hashes, so that packets which share a slot still differ in all 32 bits of the fingerprint. */
  private mix(value: number): void {
    this.slot = Math.imul(this.slot ^ (this.slot >>> 15) ^ value, 0x9e3779b1);
    this.fingerprint = Math.imul(this.fingerprint ^ (this.fingerprint >>> 13) ^ value, 0x85ebca6b);
  }
}
