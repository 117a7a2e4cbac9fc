import type { CommandModule } from 'yargs';
import { MAX_QUERY_PAYLOAD, withoutRefusedCharacters } from '../wire/client-limits.js';
import { UsageError } from '../base/errors.js';
import { parseQuantity } from '../settings/units.js';
import { DEFAULT_PORT, parseHostPort } from '../wire/address.js';
import { isQrpWord, queryWords } from '../wire/keywords.js';
import { sha1OfUrn } from '../wire/urn.js';
import { refuseFlag, textFlag } from './flag-values.js';

/** Servents drop a query whose text is much longer. */
const MAX_TEXT_BYTES = 200;
const BYTES_PER_HASH = 42;
/** The flags, and the GGEP fields of a search over IPv6. */
const QUERY_OVERHEAD = 33;

interface SearchArguments {
  words: string[];
  connect: string;
  timeout: string;
  oob: boolean;
  json: boolean;
}

function timeoutMsOf(text: string): number {
  // Plain numbers are milliseconds elsewhere, but no search is over within a second, so a small one means seconds.
  const ms = parseQuantity(Number(text) < 1000 ? `${text}s` : text, 'duration');
  return ms !== undefined && ms > 0 ? ms : refuseFlag('timeout', text, 'a duration such as 30s');
}

function termsOf(words: string[]): { text: string; sha1s: string[] } {
  const damaged = words.find((word) => /^urn:/i.test(word) && !sha1OfUrn(word));
  if (damaged) throw new UsageError(`"${damaged}" is not urn:sha1: and 32 characters of base 32`);
  const sha1s = words.flatMap((word) => sha1OfUrn(word) ?? []);
  const text = withoutRefusedCharacters(words.filter((word) => !sha1OfUrn(word)).join(' '));
  if (Buffer.byteLength(text) > MAX_TEXT_BYTES)
    throw new UsageError(`a search may be ${MAX_TEXT_BYTES} bytes long at most`);
  if (Buffer.byteLength(text) + sha1s.length * BYTES_PER_HASH > MAX_QUERY_PAYLOAD - QUERY_OVERHEAD)
    throw new UsageError('the search is too long for ultrapeers to pass on; give fewer hashes or words');
  if (sha1s.length === 0 && !queryWords(text).some(isQrpWord)) {
    throw new UsageError('ultrapeers route only words of three letters or more; give at least one');
  }
  return { text, sha1s };
}

export const searchCommand: CommandModule<object, SearchArguments> = {
  command: 'search <words..>',
  describe: 'Search through an ultrapeer',
  builder: (yargs) =>
    yargs
      .positional('words', { type: 'string', array: true, demandOption: true, describe: 'Words, or urn:sha1:HASH' })
      .options({
        connect: { ...textFlag, default: `127.0.0.1:${DEFAULT_PORT}`, describe: 'HOST:PORT of the ultrapeer' },
        timeout: { ...textFlag, default: '20s', describe: 'How long to wait for results' },
        oob: { type: 'boolean', default: true, describe: 'Ask for results by UDP, if they can arrive' },
        json: { type: 'boolean', default: false, describe: 'Print each result as one line of JSON' },
      }),
  async handler({ words, connect, timeout, oob, json }) {
    const ultrapeer = parseHostPort(connect, DEFAULT_PORT) ?? refuseFlag('connect', connect, 'HOST:PORT');
    const request = { ultrapeer, ...termsOf(words), timeoutMs: timeoutMsOf(timeout), oob, json };
    const { printSearch } = await import('../client/print-search.js');
    await printSearch(request);
  },
};
