// Words must come out exactly as gtk-gnutella and LimeWire make them, or their QRP slots will not be ours.
import { blockOf } from './unicode-blocks.js';

/** Shorter words are not in QRP tables. gtk-gnutella counts UTF-8 bytes, so one CJK character is enough. */
const MIN_QRP_BYTES = 3;
/** No file name is longer, and normalising a run of combining marks takes quadratic time. */
const MAX_KEYWORD_TEXT = 256;
const MAX_CHARACTERS_CUT = 5;
const HASH_MULTIPLIER = 0x4f1bbcdc;

// Marks that change a letter and are no accent: kana voicing, viramas, nuktas, Tibetan vowels and the like.
const KEPT_MARKS = new Set([
  0x93c, 0x94d, 0x951, 0x952, 0x9bc, 0x9cd, 0xa3c, 0xa4d, 0xabc, 0xacd, 0xb3c, 0xb4d, 0xbcd, 0xc4d, 0xcbc, 0xccd, 0xdca,
  0xe3a, 0xeb8, 0xeb9, 0xf18, 0xf19, 0xf35, 0xf37, 0xf39, 0xf71, 0xf72, 0xf74, 0xf7a, 0xf7b, 0xf7c, 0xf7d, 0xf80, 0xf82,
  0xf83, 0xf84, 0xf86, 0xf87, 0xfc6, 0x1037, 0x1039, 0x1714, 0x1734, 0x18a9, 0x1939, 0x193a, 0x193b, 0x3099, 0x309a,
]);

const PLAIN_ASCII = /^[ -~]*$/;

function splitAtBlockChanges(word: string): string[] {
  const parts: string[] = [];
  let lastBlock: number | undefined;
  for (const character of word) {
    const block = blockOf(character.codePointAt(0)!);
    if (block === lastBlock) parts[parts.length - 1] += character;
    else parts.push(character);
    lastBlock = block;
  }
  return parts;
}

function unicodeWords(text: string): string[] {
  // Going through upper case is full case folding (ß to ss), but for the dotless i. Like gtk-gnutella, keep a final
  // sigma as it was typed, and never make one.
  const folded = text
    .replaceAll('Σ', 'σ')
    .toLowerCase()
    .replace(/[^ıσς]+/g, (run) => run.toUpperCase().toLowerCase());
  const unaccented = folded
    .normalize('NFKD')
    .replace(/[\p{Mn}\p{Cc}]/gu, (mark) => (KEPT_MARKS.has(mark.codePointAt(0)!) ? mark : ''));
  const runs = unaccented.match(/[\p{Ll}\p{Lo}\p{Lm}\p{Nd}\p{Mn}]+/gu) ?? [];
  return runs.flatMap((run) => splitAtBlockChanges(run.normalize('NFC')));
}

/** The distinct words of a query or a file name, in lower case and without accents. */
export function queryWords(text: string): string[] {
  const read = text.slice(0, MAX_KEYWORD_TEXT);
  const words = PLAIN_ASCII.test(read) ? (read.toLowerCase().match(/[a-z0-9]+/g) ?? []) : unicodeWords(read);
  // A word that was cut in two would be in nobody's table.
  if (read.length < text.length && words.length > 1) words.pop();
  return words.length < 2 || (words.length === 2 && words[0] !== words[1]) ? words : [...new Set(words)];
}

export function isQrpWord(word: string): boolean {
  return word.length >= MIN_QRP_BYTES || Buffer.byteLength(word) >= MIN_QRP_BYTES;
}

/** What a file name puts in a QRP table: its words, and those with up to five characters cut off the end. */
export function indexKeys(fileName: string): string[] {
  const keys = new Set<string>();
  for (let key of queryWords(fileName)) {
    for (let cuts = 0; cuts <= MAX_CHARACTERS_CUT && isQrpWord(key); cuts++) {
      keys.add(key);
      key = key.slice(0, key.codePointAt(key.length - 2)! > 0xffff ? -2 : -1);
    }
  }
  return [...keys];
}

/** The 32-bit QRP hash of a word or a URN. A table of 2^n slots uses its top n bits. */
export function qrpHash(key: string): number {
  let folded = 0;
  for (let i = 0; i < key.length; i++) {
    const unit = key.charCodeAt(i);
    const lowerCase = unit >= 0x41 && unit <= 0x5a ? unit | 0x20 : unit;
    folded ^= (lowerCase & 0xff) << ((i & 3) * 8);
  }
  return Math.imul(folded, HASH_MULTIPLIER) >>> 0;
}
