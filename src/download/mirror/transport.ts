import type { Readable } from 'node:stream';
import type { Range } from '../content.js';
import { Unfit, type FileFacts } from '../source.js';

/** A connection that moves nothing for this long is closed. */
export const STALL_MS = 30_000;

/** The start of a file's bytes from a mirror. */
export interface Transfer {
  /** Where in the file the body starts: 0, if the server cannot seek. */
  start: number;
  /** Where it ends, if the server says. */
  end: number | undefined;
  /** `length` is missing if the server does not give it. */
  facts: Partial<FileFacts>;
  body: Readable;
}

/** HTTP or FTP. It throws `Missing`, `Later` or `Unfit` for a refusal. */
export interface Transport {
  /** `names` are those of the file, which help to read a careless redirect. */
  fetch(url: URL, range: Range, names: readonly string[], signal: AbortSignal): Promise<Transfer>;
  close(): void;
}

/** The server is there, but this file is not. */
export class Missing extends Unfit {}
