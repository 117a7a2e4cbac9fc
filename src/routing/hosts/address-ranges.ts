import { familyOf, ipToBytes } from '../../wire/address.js';

export interface AddressRange {
  first: bigint;
  last: bigint;
}

const IPV4_MAPPED = 0xffffn << 32n;

/** One number line for both families: IPv4 lies where IPv6 maps it. */
export function addressNumber(ip: string): bigint {
  if (familyOf(ip) === 6) return BigInt(`0x${ipToBytes(ip).toString('hex')}`);
  return IPV4_MAPPED + BigInt(ip.split('.').reduce((number, byte) => number * 256 + Number(byte), 0));
}

/** `prefixLength` counts in the address's own family. */
export function prefixRange(ip: string, prefixLength: number): AddressRange {
  const hostBits = (1n << BigInt((familyOf(ip) === 4 ? 32 : 128) - prefixLength)) - 1n;
  const address = addressNumber(ip);
  return { first: address & ~hostBits, last: address | hostBits };
}

/** A fixed set of ranges, merged and sorted for binary search. */
export class AddressRanges {
  private readonly firsts: bigint[] = [];
  private readonly lasts: bigint[] = [];

  constructor(ranges: readonly AddressRange[] = []) {
    for (const { first, last } of ranges.toSorted((a, b) => (a.first < b.first ? -1 : a.first > b.first ? 1 : 0))) {
      const reach = this.lasts.at(-1);
      if (reach === undefined || first > reach + 1n) {
        this.firsts.push(first);
        this.lasts.push(last);
      } else if (last > reach) this.lasts[this.lasts.length - 1] = last;
    }
  }

  get size(): number {
    return this.firsts.length;
  }

  has(ip: string): boolean {
    if (this.size === 0) return false;
    const address = addressNumber(ip);
    let low = 0;
    let high = this.size - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.firsts[middle]! <= address) low = middle;
      else high = middle - 1;
    }
    return this.firsts[low]! <= address && address <= this.lasts[low]!;
  }
}
