import { basename } from 'node:path';
import { INDEX_BITS } from '../../routing/qrp/leaf-index.js';
import type { LocalFile } from '../../routing/queries/local-content.js';
import { indexKeys, isQrpWord, qrpHash, queryWords } from '../../wire/keywords.js';
import { QrpTable } from '../../wire/qrp.js';
import { sha1Urn } from '../../wire/urn.js';
import type { Entries } from './entries.js';
import { type Entry, isOffered, type OfferedEntry } from './entry.js';
import { RowIndex } from './row-index.js';
import { sizeOf } from './stamp.js';
import { prefixBits, shortWordBits, wholeNameBits, WordIndex } from './word-index.js';

export const MAX_RESULTS = 100;
/** Bounds the work that one query can cause. The index passes few names that do not match, so mostly copies count. */
export const MAX_NAMES_COMPARED = 1000;

export function localFileOf({ path, hashes: { index, stamp, sha1, tigerRoot } }: OfferedEntry): LocalFile {
  return { index, name: basename(path), size: sizeOf(stamp), sha1, tigerRoot };
}

/** Copies and links under one name would only repeat a result. */
const resultKey = ({ path, hashes }: OfferedEntry): string => hashes.sha1 + basename(path);
const sha1Key = ({ hashes }: OfferedEntry): string => hashes.sha1;

/** The files on offer, as queries see them. It follows the entries. */
export class Catalogue {
  revision = 0;
  readonly totals = { files: 0, bytes: 0 };
  readonly qrpTable = new QrpTable(INDEX_BITS);
  private readonly qrpUses = new Int32Array(this.qrpTable.slots);
  private readonly words = new WordIndex();
  private readonly bySha1 = new RowIndex();
  private readonly byResult = new RowIndex();

  constructor(private readonly entries: Entries) {
    entries.listeners.push((row, before, after) => this.follow(row, before, after));
  }

  withSha1(sha1: string): OfferedEntry | undefined {
    return this.first(this.bySha1, sha1Key, sha1);
  }

  /** With hashes, the words are only a label. Without, every word must start a word of the name. */
  search(words: readonly string[], sha1s: readonly string[]): LocalFile[] {
    const found =
      sha1s.length > 0 ? [...new Set(sha1s)].flatMap((sha1) => this.withSha1(sha1) ?? []) : this.named(words);
    return found.slice(0, MAX_RESULTS).map(localFileOf);
  }

  /** One file for each result that a search could give. Like `contents`, it may be read slowly. */
  findable(): Generator<LocalFile | undefined> {
    return this.distinct(this.byResult, resultKey);
  }

  /** One file for each SHA-1. Each further copy gives undefined, so that no step takes long. */
  contents(): Generator<LocalFile | undefined> {
    return this.distinct(this.bySha1, sha1Key);
  }

  private *distinct(index: RowIndex, keyOf: typeof sha1Key): Generator<LocalFile | undefined> {
    for (const entry of this.entries.each('offered') as Generator<OfferedEntry>) {
      yield this.first(index, keyOf, keyOf(entry))?.path === entry.path ? localFileOf(entry) : undefined;
    }
  }

  private first(index: RowIndex, keyOf: typeof sha1Key, key: string): OfferedEntry | undefined {
    return index.find(key, (row) => {
      const entry = this.entries.at(row) as OfferedEntry;
      return keyOf(entry) === key ? entry : undefined;
    });
  }

  /** A query of short words alone, such as `u2`, finds only whole words. */
  private named(words: readonly string[]): OfferedEntry[] {
    const wholeWords = words.some(isQrpWord) ? undefined : words.filter(({ length }) => length > 1);
    if (wholeWords?.length === 0) return [];
    const bits = prefixBits(words).concat(shortWordBits(wholeWords ?? []));
    const matches = (name: string[]): boolean =>
      words.every((word) => name.some((nameWord) => nameWord.startsWith(word))) &&
      (wholeWords ?? []).every((word) => name.includes(word));
    const { found, isAll } = this.collect(bits, matches);
    if (isAll) return [...found.values()];
    // `IMG_1.jpg` matches a thousand photos, and the one of that very name must be among the results.
    const exact = this.collect(wholeNameBits(words), (name) => words.every((word) => name.includes(word)));
    return [...new Map([...exact.found, ...found]).values()];
  }

  private collect(
    bits: number[],
    matches: (name: string[]) => boolean,
  ): { found: Map<string, OfferedEntry>; isAll: boolean } {
    const found = new Map<string, OfferedEntry>();
    let compared = 0;
    const isAll = this.words.search(bits, (row) => {
      const entry = this.entries.at(row) as OfferedEntry;
      if (!found.has(resultKey(entry)) && matches(queryWords(basename(entry.path)))) found.set(resultKey(entry), entry);
      return found.size < MAX_RESULTS && ++compared < MAX_NAMES_COMPARED;
    });
    return { found, isAll };
  }

  private follow(row: number, before: Entry | undefined, after: Entry | undefined): void {
    if (isOffered(before) && isOffered(after) && sha1Key(before) === sha1Key(after)) return;
    if (isOffered(before)) this.count(row, before, -1);
    if (isOffered(after)) this.count(row, after, 1);
  }

  private count(row: number, entry: OfferedEntry, change: 1 | -1): void {
    const { name, size, sha1 } = localFileOf(entry);
    this.bySha1.set(row, change > 0 ? sha1 : undefined);
    this.byResult.set(row, change > 0 ? resultKey(entry) : undefined);
    this.words.set(row, queryWords(name), change > 0);
    for (const key of [...indexKeys(name), sha1Urn(sha1)]) {
      const slot = this.qrpTable.slotOf(qrpHash(key));
      this.qrpTable.set(slot, (this.qrpUses[slot]! += change) > 0);
    }
    this.totals.files += change;
    this.totals.bytes += change * size;
    this.revision++;
  }
}
