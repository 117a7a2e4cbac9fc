import { createHash, randomBytes } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { ipToBytes } from '../../../wire/address.js';
import { GGEP_MAGIC } from '../../../wire/ggep.js';

/** The player takes no address of its own from here, so that there are always stand-ins left. */
export const RESERVED_PREFIX = '192.0.2';
const DOCUMENTATION_PREFIXES = [RESERVED_PREFIX, '198.51.100', '203.0.113'];
const IPV6_PREFIX = Buffer.from('20010db8', 'hex');
const IN_TEXT = { 4: '192.0.2.1', 6: '2001:db8::1' };

/** Addresses from the documentation ranges, to put in the place of captured ones. Equal ones stay equal. */
export class StandIns {
  private readonly ipv4: Buffer[];

  /** `taken`: the target's and the player's. A node that bans the author of a spam hit must not ban a played neighbour. */
  constructor(taken: readonly string[]) {
    this.ipv4 = DOCUMENTATION_PREFIXES.flatMap((prefix) =>
      Array.from({ length: 254 }, (_, at) => `${prefix}.${at + 1}`),
    )
      .filter((ip) => !taken.includes(ip))
      .map(ipToBytes);
  }

  /** For the 4 or 16 bytes of an address. */
  for(address: Buffer): Buffer {
    const hash = createHash('sha1').update(address).digest();
    if (address.length === 4) return this.ipv4[hash.readUInt32LE() % this.ipv4.length]!;
    // Four bytes of the hash are too few to find the address again.
    return Buffer.concat([IPV6_PREFIX, hash.subarray(0, 4)], 16);
  }
}

/** Text in any encoding that contains ASCII, with a stand-in for each IP address and for the host of each URL. */
export function maskText(text: Buffer): Buffer {
  const masked = text
    .toString('latin1')
    .replace(/:\/\/[^ \t\r\n/"'<>]+/g, `://${IN_TEXT[4]}`)
    .replace(/\d{1,3}(?:\.\d{1,3}){3,}/g, IN_TEXT[4])
    .replace(/[\da-f:]{3,}/gi, (word) => (word.includes(':') && isIPv6(word) ? IN_TEXT[6] : word));
  return Buffer.from(masked, 'latin1');
}

/**
 * For XML and URNs, which may lie beside a GGEP block. Text is masked. Anything else, such as deflated XML, cannot be
 * searched for addresses, and gives way to noise that is as long and compresses as badly.
 */
export function maskMetadata(bytes: Buffer): Buffer {
  // The last byte of XML is often a NUL.
  const isText = bytes.every((byte, at) => byte >= 9 || (byte === 0 && at === bytes.length - 1));
  const masked = isText && !bytes.includes('{deflate}') ? maskText(bytes) : noise(bytes.length);
  // A reader that looks for the start of a block must find none in here.
  return Buffer.from(masked.map((byte) => (byte === GGEP_MAGIC ? byte + 1 : byte)));
}

/** It has no NUL and no 0x1c, either of which would end an extension. */
function noise(length: number): Buffer {
  return Buffer.from(randomBytes(length).map((byte) => (byte === 0 || byte === 0x1c ? 1 : byte)));
}
