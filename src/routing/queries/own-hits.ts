import { looksLikeSpam, offeredName } from '../hits/file-names.js';
import { SAFE_HIT } from '../../wire/client-limits.js';
import type { LocalFile } from './local-content.js';

/** With the trailer and a token, such a hit fits one Ethernet frame. */
const ENTRY_BYTES_PER_HIT = 1200;
/** An index, a size, a URN, a Tiger root and the separators. */
const ENTRY_OVERHEAD = 96;

/** The entries of one hit. */
export interface Batch {
  entries: LocalFile[];
  /** It is one file that gtk-gnutella would take for spam, kept apart so that it costs no other result. */
  suspect: boolean;
}

/** Packs the node's own files into hits that every client takes. */
export function inBatches(files: Iterable<LocalFile>): Batch[] {
  const batches: Batch[] = [];
  let entries: LocalFile[] = [];
  let room = 0;
  for (const { index, name, size, sha1, tigerRoot } of files) {
    const entry = { index, name: offeredName(name), size, sha1, tigerRoot };
    if (looksLikeSpam(entry)) {
      batches.push({ entries: [entry], suspect: true });
      continue;
    }
    const bytes = ENTRY_OVERHEAD + Buffer.byteLength(entry.name);
    // gtk-gnutella bans a host that puts one SHA-1 twice in a hit.
    const repeats = entries.some((other) => other.sha1 === sha1 || other.index === index);
    if (bytes > room || entries.length === SAFE_HIT.entries || repeats) {
      batches.push({ entries: (entries = []), suspect: false });
      room = ENTRY_BYTES_PER_HIT;
    }
    entries.push(entry);
    room -= bytes;
  }
  return batches;
}
