import { isQrpWord, queryWords } from '../wire/keywords.js';

/** The first words of a name find it as well as all of them do. */
const MAX_NAME_BYTES = 100;

export interface QueryTerms {
  text: string;
  sha1s: readonly string[];
  /** Results with another hash are left out. */
  onlySha1?: string;
}

/** Empty if the name has no word that ultrapeers route by. */
export function textOfName(name: string): string {
  const words: string[] = [];
  for (const word of queryWords(name)) {
    if (Buffer.byteLength([...words, word].join(' ')) <= MAX_NAME_BYTES) words.push(word);
  }
  return words.some(isQrpWord) ? words.join(' ') : '';
}
