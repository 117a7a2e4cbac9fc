// From what people type and paste to the queries that find it.
import { UsageError } from '../base/errors.js';
import { MAX_QUERY_PAYLOAD, withoutRefusedCharacters } from '../wire/client-limits.js';
import { isQrpWord, queryWords } from '../wire/keywords.js';
import { parseMagnet } from '../wire/magnet.js';
import { sha1OfUrn, toBase32 } from '../wire/urn.js';

/** Servents drop a query whose text is much longer. */
const MAX_TEXT_BYTES = 200;
/** The first words of a name find it as well as all of them do. */
const MAX_NAME_BYTES = 100;
const BYTES_PER_HASH = 42;
/** The flags, and the GGEP fields of a search over IPv6. */
const QUERY_OVERHEAD = 33;
/** What mail and chat programs put around a link. */
const WRAPPING = /^[\s"'<]+|[\s"'>]+$/g;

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

/** The queries for a command line. Throws a `UsageError` if they could find nothing. */
export function termsOf(words: readonly string[]): QueryTerms[] {
  const link = words.join(' ').replace(WRAPPING, '');
  if (!/(^|\s)["'<]?magnet:/i.test(link)) return [termsOfWords(words)];
  const magnet = link.match(/magnet:/gi)?.length === 1 && parseMagnet(link);
  if (!magnet) throw new UsageError('give one magnet link, and nothing before it');
  const { sha1, name = '' } = magnet;
  const text = textOfName(name);
  if (!sha1 && !text) {
    throw new UsageError('the link has neither a urn:sha1 nor a name to search for; is it whole, and between quotes?');
  }
  // Many servents ignore a query that holds a hash, so the name goes in a query of its own.
  const byName = text ? [{ text, sha1s: [], ...(sha1 && { onlySha1: sha1 }) }] : [];
  return sha1 ? [{ text: '', sha1s: [sha1] }, ...byName] : byName;
}

function termsOfWords(typed: readonly string[]): QueryTerms {
  const words = typed.flatMap((argument) => argument.trim().split(/\s+/));
  const damaged = words.find((word) => /^["'<]?urn:/i.test(word) && !sha1In(word));
  if (damaged) throw new UsageError(`"${damaged}" is not urn:sha1: and 32 characters of base 32`);
  const sha1s = words.flatMap((word) => sha1In(word) ?? []);
  const text = withoutRefusedCharacters(words.filter((word) => !sha1In(word)).join(' '));
  if (Buffer.byteLength(text) > MAX_TEXT_BYTES)
    throw new UsageError(`a search may be ${MAX_TEXT_BYTES} bytes long at most`);
  if (Buffer.byteLength(text) + sha1s.length * BYTES_PER_HASH > MAX_QUERY_PAYLOAD - QUERY_OVERHEAD)
    throw new UsageError('the search is too long for ultrapeers to pass on; give fewer hashes or words');
  if (sha1s.length === 0 && !queryWords(text).some(isQrpWord)) {
    throw new UsageError('ultrapeers route only words of three letters or more; give at least one');
  }
  return { text, sha1s };
}

/** A URN, or a SHA-1 as `osqh search --json` and `sha1sum` print it. */
function sha1In(word: string): string | undefined {
  const bare = word.replace(WRAPPING, '');
  const hash = bare.replace(/^(urn:)?sha1:/i, '');
  if (/^[\da-f]{40}$/i.test(hash)) return toBase32(Buffer.from(hash, 'hex'));
  // 32 letters in lower case are more likely a word.
  const isHash = hash !== bare || hash === hash.toUpperCase();
  return sha1OfUrn(bare) ?? (isHash ? sha1OfUrn(`urn:sha1:${hash}`) : undefined);
}
