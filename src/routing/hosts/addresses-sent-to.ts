import { crc32 } from 'node:zlib';

const BITS = 1 << 16;

/**
 * The addresses that the node has ever sent a datagram to, in a bit each. It forgets none. Two may share a bit, so
 * `mayInclude` can err, but only toward yes.
 */
export class AddressesSentTo {
  /** Made at the first `add`, since most nodes of a simulation send nothing. */
  private bits: Uint8Array | undefined;

  add(ip: string): void {
    const bit = crc32(ip) % BITS;
    (this.bits ??= new Uint8Array(BITS / 8))[bit >> 3]! |= 1 << (bit & 7);
  }

  mayInclude(ip: string): boolean {
    const bit = crc32(ip) % BITS;
    return ((this.bits?.[bit >> 3] ?? 0) & (1 << (bit & 7))) !== 0;
  }
}
