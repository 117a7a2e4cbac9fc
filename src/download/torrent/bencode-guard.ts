import { Malformed, TooLarge } from '../../wire/malformed.js';

export const MAX_NESTING = 64;
export const MAX_VALUES = 1_000_000;

const [DICTIONARY, LIST, INTEGER, END] = Buffer.from('dlie');
const LONGEST_NUMBER = 64;

/**
 * Checks a bencoded dictionary before the library decodes it, which would recurse without limit, and loop for ever on
 * a negative length. Returns the bytes of each top-level value, since an info hash is over the bytes as they stand.
 */
export function checkBencode(bytes: Buffer): Map<string, Buffer> {
  const topLevel = new Map<string, Buffer>();
  let at = 0;
  let values = 0;

  const token = (pattern: RegExp): RegExpExecArray => {
    const match = pattern.exec(bytes.toString('latin1', at, at + LONGEST_NUMBER));
    if (!match) throw new Malformed(at >= bytes.length ? 'it is cut short' : `it is not bencoded at byte ${at}`);
    at += match[0].length;
    return match;
  };
  const skipString = (): number => {
    const length = Number(token(/^(\d+):/)[1]);
    at += length;
    if (at > bytes.length) throw new Malformed('it is cut short');
    return at - length;
  };
  const skipValue = (depth: number): void => {
    if (++values > MAX_VALUES) throw new TooLarge(`it holds more than ${MAX_VALUES} values`);
    const type = bytes[at];
    // Some makers write a date with a fraction, which the library cuts off.
    if (type === INTEGER) return void token(/^i[-+]?\d*(\.\d*)?e/);
    if (type !== DICTIONARY && type !== LIST) return void skipString();
    if (depth > MAX_NESTING) throw new TooLarge(`it is nested more than ${MAX_NESTING} deep`);
    for (at++; bytes[at] !== END;) {
      const keyStart = type === DICTIONARY ? skipString() : at;
      const valueStart = at;
      skipValue(depth + 1);
      if (depth === 1) topLevel.set(bytes.toString('latin1', keyStart, valueStart), bytes.subarray(valueStart, at));
    }
    at++;
  };

  if (bytes[0] !== DICTIONARY) throw new Malformed(bytes.length === 0 ? 'it is empty' : 'it is not bencoded');
  skipValue(1);
  return topLevel;
}
