import type { Range } from '../content.js';
import type { FileFacts } from '../file-facts.js';
import type { Taker } from '../http/body.js';
import { Unfit } from '../source-errors.js';

/** What is wanted of one file. */
export interface Wish {
  /** An end of `Infinity` leaves it to the server to say where the file ends. */
  range: Range;
  /** The file's path, from the download's own name down. */
  names: readonly string[];
  /** The file's size, once that is known. */
  length?: number | undefined;
  /** The download is being kept in its `Content-Encoding`, and `length` is of that. */
  isPacked?: boolean;
  /** Nothing but the server's word will show that these are the right bytes, so it is asked for all that it can say. */
  unhashed?: { known: FileFacts | undefined };
}

/** A file's bytes, ready to come from a mirror. */
export interface Transfer {
  /** Where in the file they start: 0, if the server cannot seek. */
  start: number;
  /** Where they end, if the server says. */
  end: number | undefined;
  /** `length` is missing if the server does not give it. */
  facts: Partial<FileFacts>;
  /** Where redirects led, if there were any. */
  movedTo?: URL | undefined;
  /** A broken connection would look just like the end of the bytes. */
  endsUnmarked: boolean;
  /** The first bytes, which `read` will still give. Undefined where a server has no way to send a page instead. */
  peek?: (bytes?: number) => Promise<Buffer>;
  /** Once all has been read: a checksum that came after the bytes, as in `FileFacts`. */
  lateDigest?: () => string | undefined;
  read(take: Taker): Promise<void>;
}

/** HTTP or FTP. It throws `Missing`, `Later` or `Unfit` for a refusal. */
export interface Transport {
  /** The transfer must be read, or the transport closed, before the next. */
  fetch(url: URL, wish: Wish): Promise<Transfer>;
  /** Ends whatever is under way. A later `fetch` connects again. */
  close(): void;
}

/** The server has failed at this URL, which may pass, or may be how it says that the URL is wrong. */
export class ServerFault extends Error {
  /** `unreachable`: it may be a proxy that speaks, to say that it has no way to the server. */
  constructor(
    message: string,
    readonly unreachable = false,
  ) {
    super(message);
  }
}

/** The server is there, but this file is not. */
export class Missing extends Unfit {}
