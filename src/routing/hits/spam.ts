// Hits that are spam by their form. gtk-gnutella or LimeWire would discard each of them.
import { readExtensions } from '../../wire/extensions.js';
import { entryCount, ENTRY_NAME_AT, parseEntries, parseTrailer, serventGuidAt, walkEntries } from '../../wire/hit.js';
import { MUID_LENGTH } from '../../wire/message.js';
import { climbsFolders } from './file-names.js';

const SHA1_PREFIXES = ['urn:sha1:', 'urn:bitprint:'].map((prefix) => Buffer.from(prefix));
const LOWER_CASE = 0x2020_2020;
const [SLASH, BACKSLASH, PERCENT, DOT] = Buffer.from('/\\%.');
/** Shareaza and its fork Envy. */
const SHAREAZA_VENDORS = ['RAZA', 'ENVY'];
const SHAREAZA_ENTRIES_PER_HIT = 8;

/** Reused for each hit, since nearly every hit is honest and should cost no garbage. */
const indexes = new Int32Array(255);
const hashStarts = new Int32Array(255);

/** Throws `Malformed` if the hit's entries cannot be read. */
export function isSpam(hit: Buffer): boolean {
  const count = entryCount(hit);
  let seen = 0;
  let isForged = count === 0 || hasForgedGuid(hit);
  let mayRepeatFile = false;
  walkEntries(hit, (start, extensionsAt, end) => {
    isForged ||= hasEvilName(hit, start + ENTRY_NAME_AT, extensionsAt - 1);
    if (count === 1) return;
    const index = (indexes[seen] = hit.readInt32LE(start));
    const hashStart = (hashStarts[seen] = startOfSha1(hit, extensionsAt, end));
    for (let earlier = 0; earlier < seen; earlier++) {
      isForged ||= indexes[earlier] === index;
      mayRepeatFile ||= hashStart !== 0 && hashStarts[earlier] === hashStart;
    }
    seen++;
  });
  return isForged || (mayRepeatFile && repeatsFile(hit));
}

/** A servent GUID that is blank, or is the query's MUID. */
function hasForgedGuid(hit: Buffer): boolean {
  const guidAt = serventGuidAt(hit);
  let isBlank = true;
  let isMuid = true;
  for (let at = 0; at < MUID_LENGTH && (isBlank || isMuid); at++) {
    const byte = hit[guidAt + at]!;
    isBlank &&= byte === 0;
    isMuid &&= byte === hit[at];
  }
  return isBlank || isMuid;
}

function hasEvilName(hit: Buffer, start: number, end: number): boolean {
  let mayBePath = hit[start] === DOT;
  for (let at = start; at < end && !mayBePath; at++) {
    const byte = hit[at];
    mayBePath = byte === SLASH || byte === BACKSLASH || byte === PERCENT;
  }
  return start === end || (mayBePath && climbsFolders(hit.toString('latin1', start, end)));
}

/** The first four characters of an entry's SHA-1 as a number, or 0 if it has none. */
function startOfSha1(hit: Buffer, extensionsAt: number, end: number): number {
  for (const prefix of SHA1_PREFIXES) {
    let matched = 0;
    while (matched < prefix.length && hit[extensionsAt + matched] === prefix[matched]) matched++;
    if (matched === prefix.length) return hit.readInt32LE(extensionsAt + matched) | LOWER_CASE;
  }
  const [sha1] = readExtensions(hit, extensionsAt, end).sha1s;
  return sha1 ? Buffer.from(sha1).readInt32LE() | LOWER_CASE : 0;
}

/** Shareaza lists each copy of a file in its library, under an index of its own and often under the same name. */
function repeatsFile(hit: Buffer): boolean {
  const vendor = parseTrailer(hit)?.vendor ?? '';
  if (entryCount(hit) <= SHAREAZA_ENTRIES_PER_HIT && SHAREAZA_VENDORS.includes(vendor)) return false;
  const files = parseEntries(hit).flatMap(({ sha1 }) => sha1 ?? []);
  return new Set(files).size < files.length;
}
