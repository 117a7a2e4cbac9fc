import type { Endpoint } from '../../wire/address.js';
import type { HeadPong } from '../../wire/head-pong.js';
import type { QrpTable } from '../../wire/qrp.js';

export interface LocalFile {
  /** The number in `/get/INDEX/NAME`. */
  index: number;
  name: string;
  size: number;
  /** In base 32, as in `urn:sha1:`. */
  sha1: string;
  /** The root of its Tiger tree, in base 32, once it has one. */
  tigerRoot?: string;
}

/** The node's own files, as the router sees them. The router works without any. */
export interface LocalContent {
  /** Goes up whenever a file comes or goes. */
  readonly revision: number;
  /** Hits are marked busy while this holds. */
  readonly busy: boolean;
  readonly totals: { files: number; bytes: number };
  /** The files' words, word prefixes and `urn:sha1:` names, in a table of `INDEX_BITS`. */
  readonly qrpTable: QrpTable;
  /** Runs for every query that the node sees. `words` come from `queryWords`, and `sha1s` are in base 32. */
  search(words: readonly string[], sha1s: readonly string[]): LocalFile[];
  /** For a HEAD ping. Undefined for a file that the node does not have. */
  availability?(sha1: string, askerIp: string, wantsSources: boolean): Omit<HeadPong, 'firewalled'> | undefined;
  /** A downloader that cannot reach us asks to be called. The address has passed the node's checks. */
  push(fileIndex: number, downloader: Endpoint): void;
}
