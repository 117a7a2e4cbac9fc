// Reads hashes.json, the first format of the stored hashes. A large one is too much for one `JSON.parse`.
import { createReadStream } from 'node:fs';
import { isRecord } from '../../base/state-file.js';

const [QUOTE, BACKSLASH, OPEN, CLOSE] = Buffer.from('"\\{}');
/** Several times the longest path. A damaged file must not be gathered in memory. */
const MAX_PART_BYTES = 1024 * 1024;

/** Gives `onFile` each item of `files`, and returns the other fields. Throws if the text is not JSON. */
export async function readHashesV1(
  path: string,
  signal: AbortSignal,
  onFile: (stored: unknown) => void,
): Promise<Record<string, unknown>> {
  let outer = '';
  let unread: Buffer = Buffer.alloc(0);
  let [depth, inString, isEscaped] = [0, false, false];
  for await (const chunk of createReadStream(path, { signal }) as AsyncIterable<Buffer>) {
    const bytes = Buffer.concat([unread, chunk]);
    let start = 0;
    for (let at = unread.length; at < bytes.length; at++) {
      const byte = bytes[at];
      if (isEscaped) isEscaped = false;
      else if (byte === QUOTE) inString = !inString;
      else if (inString) isEscaped = byte === BACKSLASH;
      else if (byte === OPEN && ++depth === 2) {
        outer += bytes.toString('utf8', start, at).replace(/^\s*,\s*$/, '');
        start = at;
      } else if (byte === CLOSE && --depth === 1) {
        onFile(JSON.parse(bytes.toString('utf8', start, at + 1)));
        start = at + 1;
      }
    }
    unread = bytes.subarray(start);
    if (unread.length + outer.length > MAX_PART_BYTES) throw new Error('it is not a list of files');
  }
  const rest: unknown = JSON.parse((outer + unread.toString()).replace(/^\uFEFF/, ''));
  if (!isRecord(rest) || !Array.isArray(rest.files) || rest.files.length > 0)
    throw new Error('it has a bad list of files');
  return rest;
}
