// As much of WebAssembly's binary format as one function on 64-bit words needs. The code is put together at run time,
// so the project holds no binary and needs no compiler.

/** Instructions, in nested lists that are flattened at the end. */
export type Code = number | readonly Code[];

const flatten = (code: Code): number[] => (typeof code === 'number' ? [code] : code.flatMap(flatten));

/** LEB128 with a sign. For a value that is not negative, that is also a valid unsigned LEB128. */
function varint(value: number | bigint): Code {
  const whole = BigInt(value);
  const low = Number(whole & 0x7fn);
  return whole >= -64n && whole < 64n ? low : [low | 0x80, varint(whole >> 7n)];
}

const binary =
  (opcode: number) =>
  (left: Code, right: Code): Code => [left, right, opcode];
const WORD_ALIGNED = 3;

export const i32 = {
  type: 0x7f,
  constant: (value: number): Code => [0x41, varint(value)],
  add: binary(0x6a),
  sub: binary(0x6b),
  and: binary(0x71),
  lowHalfOf: (word: Code): Code => [word, 0xa7],
};

export const i64 = {
  type: 0x7e,
  constant: (value: bigint): Code => [0x42, varint(BigInt.asIntN(64, value))],
  add: binary(0x7c),
  sub: binary(0x7d),
  multiply: binary(0x7e),
  xor: binary(0x85),
  shiftLeft: binary(0x86),
  shiftRight: binary(0x88),
  load: (address: Code, offset: number): Code => [address, 0x29, WORD_ALIGNED, varint(offset)],
  store: (address: Code, offset: number, word: Code): Code => [address, word, 0x37, WORD_ALIGNED, varint(offset)],
};

/** Parameters and local variables are numbered together, from 0. */
export const get = (variable: number): Code => [0x20, varint(variable)];
export const set = (variable: number, value: Code): Code => [value, 0x21, varint(variable)];

const END = 0x0b;
/** Runs `body`, and again for as long as `condition` is not zero. */
export const doWhile = (body: Code, condition: Code): Code => [0x03, 0x40, body, condition, 0x0d, 0, END];

const list = (...items: Code[]): Code => [varint(items.length), items];
const sized = (code: Code): Code => [varint(flatten(code).length), code];
const name = (text: string): Code => list(...Buffer.from(text));
const SECTIONS = { types: 1, functions: 3, memories: 5, exports: 7, code: 10 };
const EXPORTS = { function: 0, memory: 2 };

/** A module that exports one page of `memory`, and a function `run` that takes 32-bit parameters and returns nothing. */
export function assemble(parameters: number, words: number, body: Code): Uint8Array {
  const section = (id: number, ...items: Code[]): Code => [id, sized(list(...items))];
  return Uint8Array.from(
    flatten([
      [...Buffer.from('\0asm'), 1, 0, 0, 0],
      section(SECTIONS.types, [0x60, list(...Array<number>(parameters).fill(i32.type)), list()]),
      section(SECTIONS.functions, 0),
      section(SECTIONS.memories, [1, 1, 1]),
      section(SECTIONS.exports, [name('run'), EXPORTS.function, 0], [name('memory'), EXPORTS.memory, 0]),
      section(SECTIONS.code, sized([list([varint(words), i64.type]), body, END])),
    ]),
  );
}
