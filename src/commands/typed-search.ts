// From what people type and paste to the queries that find it.
import { UsageError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { type QueryTerms, textOfName } from '../client/search-terms.js';
import { linksIn } from '../download/links.js';
import { MAX_QUERY_PAYLOAD, withoutRefusedCharacters } from '../wire/client-limits.js';
import { isQrpWord, queryWords } from '../wire/keywords.js';
import { parseMagnet } from '../wire/magnet.js';
import { sha1OfUrn, toBase32 } from '../wire/urn.js';

/** Servents drop a query whose text is much longer. */
const MAX_TEXT_BYTES = 200;
const BYTES_PER_HASH = 42;
/** The flags, and the GGEP fields of a search over IPv6. */
const QUERY_OVERHEAD = 33;
/** What mail, chat programs and sentences put around a hash. */
const WRAPPING = /^[\s"'<(`“‘]+|[\s"'>)`”’.,;]+$/g;
const MAGNET_START = /magnet(?::\/*(?:\?|xt=)|%3A)/i;

/** The queries for a command line. Throws a `UsageError` if they could find nothing. */
export function termsOf(words: readonly string[]): QueryTerms[] {
  // zsh puts backslashes into a pasted link, and they stay if it is then quoted.
  const typed = words.join(' ').replace(/\\(?=[?=&])/g, '');
  return MAGNET_START.test(typed) ? termsOfMagnet(typed) : [termsOfWords(words)];
}

function termsOfMagnet(typed: string): QueryTerms[] {
  const [link = '', ...others] = linksIn(typed.trim());
  // `kt` holds words to search for, as a name does.
  const magnet = others.length === 0 && parseMagnet(link.replace(/(?<=[?&])kt=/i, 'dn='));
  if (!magnet) throw new UsageError('give one magnet link, whole and on one line');
  const [sha1] = magnet.topics.flatMap((topic) => sha1In(topic) ?? []);
  const damaged = magnet.topics.find((topic) => /^urn:(sha1|bitprint):/i.test(topic));
  // Its name alone would find other files, with no sign that they are.
  if (!sha1 && damaged) throw notAHash(damaged);
  const text = textOfName(magnet.name ?? '');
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
  if (damaged) throw notAHash(damaged);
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

const notAHash = (urn: string): UsageError =>
  new UsageError(`"${printable(urn)}" is not urn:sha1: and 32 characters of base 32`);

/** A URN, a servent's URL for one, or a SHA-1 as `osqh search --json` and `sha1sum` print it. */
function sha1In(word: string): string | undefined {
  const bare = word.replace(WRAPPING, '').replace(/^.*\/uri-res\/N2R\?/i, '');
  const hash = bare.replace(/^(urn:)?sha1:/i, '');
  if (/^[\da-f]{40}$/i.test(hash)) return toBase32(Buffer.from(hash, 'hex'));
  // 32 letters in lower case are more likely a word.
  const isHash = hash !== bare || hash === hash.toUpperCase();
  return sha1OfUrn(bare) ?? (isHash ? sha1OfUrn(`urn:sha1:${hash}`) : undefined);
}
