import { familyOf, ipToBytes } from '../../wire/address.js';

export interface AddressRange {
  first: bigint;
  last: bigint;
}

const FIRST_IPV4 = 0xffffn << 32n;
const LAST_IPV4 = FIRST_IPV4 + 0xffff_ffffn;

/** One number line for both families: IPv4 lies where IPv6 maps it. */
export function addressNumber(ip: string): bigint {
  return familyOf(ip) === 6 ? BigInt(`0x${ipToBytes(ip).toString('hex')}`) : onNumberLine(ipv4Number(ip));
}

export function onNumberLine(ipv4: number): bigint {
  return FIRST_IPV4 + BigInt(ipv4);
}

/** This runs for every datagram and hit, so it makes no strings. */
function ipv4Number(ip: string): number {
  let bytesBefore = 0;
  let byte = 0;
  for (let at = 0; at < ip.length; at++) {
    const digit = ip.charCodeAt(at) - 48;
    if (digit >= 0) byte = byte * 10 + digit;
    else {
      bytesBefore = bytesBefore * 256 + byte;
      byte = 0;
    }
  }
  return bytesBefore * 256 + byte;
}

/** `prefixLength` counts in the address's own family. */
export function prefixRange(ip: string, prefixLength: number): AddressRange {
  const hostBits = (1n << BigInt((familyOf(ip) === 4 ? 32 : 128) - prefixLength)) - 1n;
  const address = addressNumber(ip);
  return { first: address & ~hostBits, last: address | hostBits };
}

/** The first and the last address of each range, in turn. The ranges are in order and do not overlap. */
type Bounds<Address> = ArrayLike<Address>;
type Writable<Address> = Record<number, Address>;

/** Adds a range that starts no earlier than the last one does, and gives the new length. */
function append<Address>(bounds: Writable<Address>, length: number, first: Address, last: Address): number {
  if (length === 0 || first > bounds[length - 1]!) {
    bounds[length] = first;
    bounds[length + 1] = last;
    return length + 2;
  }
  if (last > bounds[length - 1]!) bounds[length - 1] = last;
  return length;
}

/** Gives the length of what it wrote. */
function merge<Address>(a: Bounds<Address>, b: Bounds<Address>, into: Writable<Address>): number {
  let length = 0;
  for (let i = 0, j = 0; i < a.length || j < b.length;) {
    const takesA = j >= b.length || (i < a.length && a[i]! <= b[j]!);
    length = takesA ? append(into, length, a[i++]!, a[i++]!) : append(into, length, b[j++]!, b[j++]!);
  }
  return length;
}

function covers<Address>(bounds: Bounds<Address>, address: Address): boolean {
  let [low, high] = [0, bounds.length / 2];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (address < bounds[2 * middle]!) high = middle;
    else if (address > bounds[2 * middle + 1]!) low = middle + 1;
    else return true;
  }
  return false;
}

/** A fixed set of ranges, for binary search. Published lists have hundreds of thousands for IPv4, which take 8 bytes each. */
export class AddressRanges {
  private ipv4: Uint32Array;
  private readonly ipv6: bigint[] = [];

  constructor(ranges: readonly AddressRange[] = []) {
    const ipv4: number[] = [];
    const offsetOf = (address: bigint): number => Math.min(Math.max(0, Number(address - FIRST_IPV4)), 0xffff_ffff);
    for (const { first, last } of ranges.toSorted((a, b) => (a.first < b.first ? -1 : a.first > b.first ? 1 : 0))) {
      if (first <= LAST_IPV4 && last >= FIRST_IPV4) append(ipv4, ipv4.length, offsetOf(first), offsetOf(last));
      if (first < FIRST_IPV4 || last > LAST_IPV4) append(this.ipv6, this.ipv6.length, first, last);
    }
    this.ipv4 = Uint32Array.from(ipv4);
  }

  /** How many ranges are left once those that overlap are joined. */
  get size(): number {
    return (this.ipv4.length + this.ipv6.length) / 2;
  }

  has(ip: string): boolean {
    if (this.size === 0) return false;
    return familyOf(ip) === 4 ? covers(this.ipv4, ipv4Number(ip)) : covers(this.ipv6, addressNumber(ip));
  }

  /** One pass over both, with no sorting. */
  union(other: AddressRanges): AddressRanges {
    const both = new AddressRanges();
    const ipv4 = new Uint32Array(this.ipv4.length + other.ipv4.length);
    const length = merge(this.ipv4, other.ipv4, ipv4);
    both.ipv4 = length === ipv4.length ? ipv4 : ipv4.slice(0, length);
    merge(this.ipv6, other.ipv6, both.ipv6);
    return both;
  }
}
