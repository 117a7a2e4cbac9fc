import { GGEP_MAGIC, GgepBlock } from './ggep.js';
import { sha1OfUrn, toBase32 } from './urn.js';

const SEPARATOR = 0x1c;
const SHA1_LENGTH = 20;
const GGEP_HASH_TYPES = { sha1: 1, bitprint: 2 };

/** What follows a query's text or a hit entry's name: URNs, XML and GGEP, in any order. */
export interface Extensions {
  ggep: GgepBlock | undefined;
  /** In base 32. */
  sha1s: string[];
  hasXml: boolean;
}

export function readExtensions(bytes: Buffer, start: number, limit: number): Extensions {
  const found: Extensions = { ggep: undefined, sha1s: [], hasXml: false };
  for (let at = start; at < limit;) {
    const block = GgepBlock.at(bytes, at, limit);
    if (block) {
      found.ggep ??= block;
      at = block.end;
      continue;
    }
    // Nothing can be told apart after a broken block.
    if (bytes[at] === GGEP_MAGIC) break;
    let end = at;
    while (end < limit && bytes[end] !== SEPARATOR && bytes[end] !== 0) end++;
    if (end > at) addText(found, bytes.toString('latin1', at, end));
    at = end + 1;
  }
  const hash = found.ggep?.getPlain('H');
  const holdsSha1 = hash?.[0] === GGEP_HASH_TYPES.sha1 || hash?.[0] === GGEP_HASH_TYPES.bitprint;
  if (hash && holdsSha1 && hash.length > SHA1_LENGTH) found.sha1s.push(toBase32(hash.subarray(1, 1 + SHA1_LENGTH)));
  return found;
}

function addText(found: Extensions, text: string): void {
  const sha1 = sha1OfUrn(text);
  if (sha1) found.sha1s.push(sha1);
  else if (text.startsWith('<')) found.hasXml = true;
}

export function joinExtensions(...parts: Buffer[]): Buffer {
  const present = parts.filter((part) => part.length > 0);
  return Buffer.concat(present.flatMap((part, index) => (index === 0 ? [part] : [Buffer.of(SEPARATOR), part])));
}
