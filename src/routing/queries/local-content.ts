import type { Endpoint } from '../../wire/address.js';

export interface LocalFile {
  /** The number in `/get/INDEX/NAME`. */
  index: number;
  name: string;
  size: number;
  /** In base 32, as in `urn:sha1:`. */
  sha1: string;
}

/** The node's own files, as the router sees them. The router works without any. */
export interface LocalContent {
  /** Goes up whenever `qrpKeys` would give something else. */
  readonly revision: number;
  /** Hits are marked busy while this holds. */
  readonly busy: boolean;
  readonly totals: { files: number; bytes: number };
  /** The words, word prefixes and `urn:sha1:` names to put in the node's QRP table. */
  qrpKeys(): Iterable<string>;
  /** Runs for every query that the node sees. `words` come from `queryWords`, and `sha1s` are in base 32. */
  search(words: readonly string[], sha1s: readonly string[]): LocalFile[];
  /** A downloader that cannot reach us asks to be called. The address has passed the node's checks. */
  push(fileIndex: number, downloader: Endpoint): void;
}
