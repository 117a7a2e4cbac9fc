import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { errorCode, errorMessage, UsageError } from './errors.js';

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
  const lineEnds = (run: string): string => (run.endsWith('\n') ? '\n' : '\n'.repeat(run.length));
  return { text: text.replace(/\r+\n?/g, lineEnds), guessed: encoding === 'windows-1252' };
}

/** Reads a file that the user named. `purpose` completes "cannot read the ...". */
export function readUserFile(path: string, purpose: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    const reason = errorCode(error) === 'ENOENT' ? 'no such file' : errorMessage(error);
    throw new UsageError(`cannot read the ${purpose} ${path}: ${reason}`);
  }
}
