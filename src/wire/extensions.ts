import { GGEP_MAGIC, GgepBlock } from './ggep.js';
import { sha1OfUrn, toBase32 } from './urn.js';

export const SEPARATOR = 0x1c;
const SHA1_LENGTH = 20;
const MD5_LENGTH = 16;
const GGEP_HASH_TYPES = { sha1: 1, bitprint: 2, md5: 3 };

/** What follows a query's text or a hit entry's name: URNs, XML and GGEP, in any order. */
export interface Extensions {
  ggep: GgepBlock | undefined;
  /** In base 32. */
  sha1s: string[];
  /** The URNs that hold no SHA-1, as they were written. */
  otherUrns: string[];
  hasXml: boolean;
  /** The first piece of XML, one character for each byte. */
  xml: string | undefined;
}

/** Only the first GGEP block is returned, but `onBlock` sees each. */
export function readExtensions(
  bytes: Buffer,
  start: number,
  limit: number,
  onBlock?: (block: GgepBlock) => void,
): Extensions {
  const found: Extensions = { ggep: undefined, sha1s: [], otherUrns: [], hasXml: false, xml: undefined };
  for (let at = start; at < limit;) {
    const block = GgepBlock.at(bytes, at, limit);
    if (block) {
      found.ggep ??= block;
      onBlock?.(block);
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
  // Shareaza repeats both fields, once for each kind of hash.
  found.ggep?.forEachPlain('H', (hash) => addBinaryHash(found, hash));
  found.ggep?.forEachPlain('u', (name) => addText(found, `urn:${name.toString('latin1')}`));
  return found;
}

function addBinaryHash(found: Extensions, hash: Buffer): void {
  const holdsSha1 = hash[0] === GGEP_HASH_TYPES.sha1 || hash[0] === GGEP_HASH_TYPES.bitprint;
  if (holdsSha1 && hash.length > SHA1_LENGTH) found.sha1s.push(toBase32(hash.subarray(1, 1 + SHA1_LENGTH)));
  else if (hash[0] === GGEP_HASH_TYPES.md5 && hash.length > MD5_LENGTH)
    found.otherUrns.push(`urn:md5:${hash.toString('hex', 1, 1 + MD5_LENGTH)}`);
}

function addText(found: Extensions, text: string): void {
  const sha1 = sha1OfUrn(text);
  if (sha1) found.sha1s.push(sha1);
  else if (/^urn:[^:]+:./i.test(text)) found.otherUrns.push(text);
  else if (text.startsWith('<')) {
    found.hasXml = true;
    found.xml ??= text;
  }
}

export function joinExtensions(...parts: Buffer[]): Buffer {
  const present = parts.filter((part) => part.length > 0);
  return Buffer.concat(present.flatMap((part, index) => (index === 0 ? [part] : [Buffer.of(SEPARATOR), part])));
}
