/** What to do, where, and with what. Any three numbers make an edit, so a failing list can be shrunk freely. */
export type Edit = [kind: number, place: number, value: number];

/** Noise, or edits to the sample with this number. */
export type Recipe = Uint8Array | { sample: number; edits: Edit[] };

export const MAX_EDITS = 6;
export const MAX_NOISE = 200;
/** One input in this many is noise. */
export const NOISE_RARITY = 20;

/** Bytes that mean something to one of the formats. */
const MARKS = Buffer.from('\x00\x01\x1c\x20\x3f\x40\x7f\x80\x81\xbf\xc3\xfe\xff\r\n\t"%,-./:;=[]09', 'latin1');
const WORDS = [
  '9'.repeat(20),
  '-1',
  '1e9',
  '__proto__',
  'constructor',
  '\u202e',
  '\x1b[2J',
  '\u0301',
  '𐐀',
  'İ',
  '../',
].map((word) => Buffer.from(word));

type Editor = (bytes: Buffer, at: number, value: number, samples: readonly Buffer[]) => Buffer;

const replace = (bytes: Buffer, at: number, length: number, ...parts: Buffer[]) =>
  Buffer.concat([bytes.subarray(0, at), ...parts, bytes.subarray(at + length)]);

function setByte(choose: (old: number, value: number) => number): Editor {
  return (bytes, at, value) => {
    bytes[at] = choose(bytes[at], value);
    return bytes;
  };
}

function pieceOfSample(value: number, samples: readonly Buffer[]) {
  const sample = samples[value % samples.length];
  const start = (value >> 8) % (sample.length + 1);
  return sample.subarray(start, start + 1 + ((value >> 20) % 40));
}

const EDITORS: Editor[] = [
  setByte((old, value) => old ^ (1 << (value % 8))),
  setByte((old, value) => old + (value % 9) - 4),
  setByte((_, value) => value),
  setByte((_, value) => MARKS[value % MARKS.length]),
  (bytes, at, value) => bytes.fill(value & 1 ? 0xff : 0, at, Math.min(bytes.length, at + 2 + (value & 2))),
  (bytes, at, value) => replace(bytes, at, 0, Buffer.of(MARKS[value % MARKS.length])),
  (bytes, at, value) => replace(bytes, at, (value >> 8) % 3, WORDS[value % WORDS.length]),
  (bytes, at, value) => replace(bytes, at, 1 + (value % 8)),
  (bytes, at, value) => (value % 4 === 0 ? bytes.subarray(0, at) : replace(bytes, at, 1)),
  (bytes, at, value, samples) => replace(bytes, at, 0, pieceOfSample(value, samples)),
  (bytes, at, value, samples) => {
    pieceOfSample(value, samples).copy(bytes, at);
    return bytes;
  },
  (bytes, at, value) => {
    const piece = bytes.subarray(at, at + 1 + (value % 12));
    const times = (value >> 4) % 16 === 0 ? (value >> 8) % 300 : 1;
    return replace(bytes, at, 0, Buffer.alloc(piece.length * times, piece.length > 0 ? piece : 0));
  },
];

export function inputOf(recipe: Recipe, samples: readonly Buffer[]): Buffer {
  if (recipe instanceof Uint8Array) return Buffer.from(recipe);
  let bytes: Buffer = Buffer.from(samples[recipe.sample % samples.length]);
  for (const [kind, place, value] of recipe.edits) {
    bytes = EDITORS[kind % EDITORS.length](bytes, place % Math.max(1, bytes.length), value, samples);
  }
  return bytes;
}
