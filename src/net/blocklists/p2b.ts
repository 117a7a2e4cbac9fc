// PeerGuardian's binary lists. Numbers are big-endian, and names end in a zero byte.
import { UsageError } from '../../base/errors.js';
import { type AddressRange, onNumberLine } from '../../routing/hosts/address-ranges.js';
import { readIpv4 } from '../../wire/address.js';
import type { Findings } from './findings.js';

const MAGIC = Buffer.from('\xff\xff\xff\xffP2B', 'latin1');

export const isP2b = (bytes: Buffer): boolean => bytes.subarray(0, MAGIC.length).equals(MAGIC);

export function* readP2b(bytes: Buffer, name: string, findings: Findings): Generator<AddressRange> {
  let at = MAGIC.length;
  /** Moves on, and gives where those bytes start. */
  const pass = (length: number): number => {
    if (length <= 0 || at + length > bytes.length) throw new UsageError(`${name} is a P2B list that is cut short`);
    return (at += length) - length;
  };
  const passName = (): number => pass(bytes.indexOf(0, at) + 1 - at);
  const readRange = (): AddressRange[] => {
    const start = pass(8);
    const range = { first: onNumberLine(bytes.readUInt32BE(start)), last: onNumberLine(bytes.readUInt32BE(start + 4)) };
    const written = (): string => `${readIpv4(bytes, start)}-${readIpv4(bytes, start + 4)}`;
    return findings.take(range, () => `${name}, entry ${findings.entries}: ${written()}`);
  };

  const version = bytes[pass(1)]!;
  if (version < 1 || version > 3) throw new UsageError(`${name} is a P2B list of version ${version}; 1 to 3 are read`);
  findings.forms.add('PeerGuardian binary');
  if (version < 3) {
    while (at < bytes.length) {
      passName();
      yield* readRange();
    }
    return;
  }
  // Version 3 has all the names first, and each range gives the index of its own.
  for (let names = bytes.readUInt32BE(pass(4)); names > 0; names--) passName();
  for (let ranges = bytes.readUInt32BE(pass(4)); ranges > 0; ranges--) {
    pass(4);
    yield* readRange();
  }
  if (at < bytes.length) throw new UsageError(`${name} is a P2B list with ${bytes.length - at} bytes after its end`);
}
