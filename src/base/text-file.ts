import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { errorCode, errorMessage, UsageError } from './errors.js';

const PIECE_BYTES = 65_536;

export interface DecodedText {
  /** With no byte-order mark, and `\n` for every line end. */
  text: string;
  /** The bytes were not Unicode and were read as Windows-1252, so only their ASCII is certain. */
  guessed: boolean;
}

function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // With no mark, UTF-16 shows by the zero half of its first character, which is ASCII in the formats read here.
  if (bytes.length >= 2 && bytes[1] === 0) return 'utf-16le';
  if (bytes[0] === 0) return 'utf-16be';
  return isUtf8(bytes) ? 'utf-8' : 'windows-1252';
}

/** Reads text however an editor saved it. */
export function decodeText(bytes: Buffer): DecodedText {
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes).replace(/^\uFEFF+/, '');
  return { text: withPlainLineEnds(text), guessed: encoding === 'windows-1252' };
}

/** The lines of `decodeText`, decoded a piece at a time, for a file so large that the whole would hold the node up. */
export function* decodeLines(bytes: Buffer): Generator<string> {
  const decoder = new TextDecoder(encodingOf(bytes));
  let [unfinished, returns] = ['', ''];
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
    const isLast = at + PIECE_BYTES >= bytes.length;
    const text = returns + decoder.decode(bytes.subarray(at, at + PIECE_BYTES), { stream: !isLast });
    // A carriage return may belong to a line feed in the next piece.
    returns = !isLast && text.endsWith('\r') ? '\r' : '';
    const lines = withPlainLineEnds(text.slice(0, text.length - returns.length)).split('\n');
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop()!;
    yield* lines;
  }
  yield unfinished;
}

function withPlainLineEnds(text: string): string {
  return text.replace(/\r+\n?/g, (run) => (run.endsWith('\n') ? '\n' : '\n'.repeat(run.length)));
}

/** Reads a file that the user named. `purpose` completes "cannot read the ...". */
export function readUserFile(path: string, purpose: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw unreadable(path, purpose, error);
  }
}

export function unreadable(path: string, purpose: string, error: unknown): UsageError {
  const reason = errorCode(error) === 'ENOENT' ? 'no such file' : errorMessage(error);
  return new UsageError(`cannot read the ${purpose} ${path}: ${reason}`, { cause: error });
}
