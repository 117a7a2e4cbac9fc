import { indexKeys, isQrpWord, queryWords } from '../../wire/keywords.js';
import { sha1Urn } from '../../wire/urn.js';
import type { SharedFile } from './shared-file.js';

export const MAX_RESULTS = 100;
/** Bounds the work that one query can cause. */
const MAX_NAMES_COMPARED = 5000;

/** The shortest start of a word that QRP knows. A query word finds only words with the same stem. */
function stemOf(word: string): string {
  let length = 1;
  while (length < word.length && !isQrpWord(word.slice(0, length))) length++;
  return word.slice(0, length);
}

class Groups {
  readonly byKey = new Map<string, Set<SharedFile>>();

  add(key: string, file: SharedFile): void {
    this.byKey.set(key, (this.byKey.get(key) ?? new Set<SharedFile>()).add(file));
  }

  delete(key: string, file: SharedFile): void {
    const group = this.byKey.get(key);
    if (group?.delete(file) && group.size === 0) this.byKey.delete(key);
  }
}

/** The hashed files, by everything that a query or a request can name them with. */
export class Catalogue {
  revision = 0;
  readonly totals = { files: 0, bytes: 0 };
  private readonly wordsOf = new Map<SharedFile, string[]>();
  private readonly byWebPath = new Map<string, SharedFile>();
  private readonly byIndex = new Map<number, SharedFile>();
  private readonly bySha1 = new Groups();
  private readonly byStem = new Groups();
  private readonly qrpKeyUses = new Map<string, number>();

  files(): IterableIterator<SharedFile> {
    return this.byWebPath.values();
  }

  atWebPath(webPath: string): SharedFile | undefined {
    return this.byWebPath.get(webPath);
  }

  withIndex(index: number): SharedFile | undefined {
    return this.byIndex.get(index);
  }

  withSha1(sha1: string): SharedFile | undefined {
    return this.bySha1.byKey.get(sha1)?.values().next().value;
  }

  qrpKeys(): Iterable<string> {
    return this.qrpKeyUses.keys();
  }

  add(file: SharedFile): void {
    const words = queryWords(file.name);
    this.wordsOf.set(file, words);
    this.byWebPath.set(file.webPath, file);
    this.byIndex.set(file.index, file);
    this.bySha1.add(file.sha1, file);
    for (const word of words) this.byStem.add(stemOf(word), file);
    this.count(file, 1);
  }

  remove(file: SharedFile): void {
    const words = this.wordsOf.get(file);
    if (!words) return;
    this.wordsOf.delete(file);
    this.byWebPath.delete(file.webPath);
    if (this.byIndex.get(file.index) === file) this.byIndex.delete(file.index);
    this.bySha1.delete(file.sha1, file);
    for (const word of words) this.byStem.delete(stemOf(word), file);
    this.count(file, -1);
  }

  /** With hashes, the words are only a label. Without, every word must start a word of the name. */
  search(words: readonly string[], sha1s: readonly string[]): SharedFile[] {
    if (sha1s.length > 0) return [...new Set(sha1s)].flatMap((sha1) => this.withSha1(sha1) ?? []).slice(0, MAX_RESULTS);
    const matches = new Map<string, SharedFile>();
    let compared = 0;
    for (const file of this.candidates(words)) {
      const nameWords = this.wordsOf.get(file)!;
      if (words.every((word) => nameWords.some((nameWord) => nameWord.startsWith(word)))) {
        // Copies and links would only repeat a result.
        const identity = file.sha1 + file.name;
        if (!matches.has(identity)) matches.set(identity, file);
      }
      if (matches.size === MAX_RESULTS || ++compared === MAX_NAMES_COMPARED) break;
    }
    return [...matches.values()];
  }

  /** Every file that some search would find. It may be read slowly, while the catalogue changes. */
  *findable(): Generator<SharedFile> {
    for (const copies of this.bySha1.byKey.values()) {
      yield* new Map([...copies].map((file) => [file.name, file])).values();
    }
  }

  /** The files that have the rarest stem. A query of short words alone, such as `u2`, finds only whole words. */
  private candidates(words: readonly string[]): Iterable<SharedFile> {
    const longWords = words.filter(isQrpWord);
    let smallest: Set<SharedFile> | undefined;
    for (const word of longWords.length > 0 ? longWords : words.filter(({ length }) => length > 1)) {
      const group = this.byStem.byKey.get(stemOf(word));
      if (!group) return [];
      if (!smallest || group.size < smallest.size) smallest = group;
    }
    return smallest ?? [];
  }

  private count(file: SharedFile, change: 1 | -1): void {
    for (const key of [...indexKeys(file.name), sha1Urn(file.sha1)]) {
      const uses = (this.qrpKeyUses.get(key) ?? 0) + change;
      if (uses === 0) this.qrpKeyUses.delete(key);
      else this.qrpKeyUses.set(key, uses);
    }
    this.totals.files += change;
    this.totals.bytes += change * file.size;
    this.revision++;
  }
}
