import { isQrpWord, qrpHash } from '../../wire/keywords.js';
import type { QrpTable } from '../../wire/qrp.js';
import { qrpKeysOfUrn, sha1Urn } from '../../wire/urn.js';

/** Real queries have a handful. The rest are ignored, which bounds the cost of a look-up. */
const MAX_WORDS = 32;
const MAX_URNS = 8;

const NO_URNS: readonly string[] = [];

/** A query as QRP sees it. It matches a table that has any of its URNs, or enough of its words. */
export class QueryHashes {
  readonly words: number[] = [];
  readonly urns: number[] = [];

  constructor(
    words: readonly string[],
    sha1s: readonly string[],
    otherUrns = NO_URNS,
    /** No table has a say in where such a query goes. */
    readonly whatsNew = false,
  ) {
    for (const word of words) if (this.words.length < MAX_WORDS && isQrpWord(word)) this.words.push(qrpHash(word));
    for (const sha1 of sha1s) if (this.urns.length < MAX_URNS) this.urns.push(qrpHash(sha1Urn(sha1)));
    for (const urn of otherUrns) {
      for (const key of qrpKeysOfUrn(urn)) if (this.urns.length < MAX_URNS) this.urns.push(qrpHash(key));
    }
  }

  /** Deployed ultrapeers ask for two thirds of the words, which is all of them up to two. */
  get missesAllowed(): number {
    return Math.floor(this.words.length / 3);
  }

  matches(table: QrpTable): boolean {
    for (const hash of this.urns) if (table.isSet(table.slotOf(hash))) return true;
    let misses = 0;
    for (const hash of this.words) if (!table.isSet(table.slotOf(hash))) misses++;
    return this.words.length > 0 && misses <= this.missesAllowed;
  }
}
