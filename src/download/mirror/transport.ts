import type { Range } from '../content.js';
import type { Taker } from '../http/connection.js';
import { Unfit } from '../source-errors.js';
import type { FileFacts } from '../file-facts.js';

/** A file's bytes, ready to come from a mirror. */
export interface Transfer {
  /** Where in the file they start: 0, if the server cannot seek. */
  start: number;
  /** `length` is missing if the server does not give it. */
  facts: Partial<FileFacts>;
  read(take: Taker): Promise<void>;
}

/** HTTP or FTP. It throws `Missing`, `Later` or `Unfit` for a refusal. */
export interface Transport {
  /** `names` are those of the file. The transfer must be read, or the transport closed, before the next. */
  fetch(url: URL, range: Range, names: readonly string[]): Promise<Transfer>;
  /** Ends whatever is under way. A later `fetch` connects again. */
  close(): void;
}

/** The server is there, but this file is not. */
export class Missing extends Unfit {}
