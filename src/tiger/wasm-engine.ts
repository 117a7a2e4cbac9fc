// The steps of plain-engine.ts as WebAssembly, which has the 64-bit integers that JavaScript lacks.
import { assemble, type Code, doWhile, get, i32, i64, set } from './assembler.js';
import { type Engine, MULTIPLIERS, SCHEDULE_FIRST, SCHEDULE_LAST } from './engine.js';

// The function's variables: three parameters, the state's three words, and the block's eight.
const [STATE_AT, BLOCK_AT, COUNT, A, B, C] = [0, 1, 2, 3, 4, 5];
const x = (word: number): number => 6 + word;
const EIGHT = [0, 1, 2, 3, 4, 5, 6, 7];

const add = (variable: number, value: Code): Code => set(variable, i64.add(get(variable), value));
const subtract = (variable: number, value: Code): Code => set(variable, i64.sub(get(variable), value));
const xor = (variable: number, value: Code): Code => set(variable, i64.xor(get(variable), value));
const not = (variable: number): Code => i64.xor(get(variable), i64.constant(-1n));

function sbox(box: number, variable: number, byte: number): Code {
  // One shift both picks the byte and multiplies it by the size of a word.
  const bits = BigInt(byte * 8 - 3);
  const shifted = (bits < 0 ? i64.shiftLeft : i64.shiftRight)(get(variable), i64.constant(bits < 0 ? -bits : bits));
  return i64.load(i32.and(i32.lowHalfOf(shifted), i32.constant(255 * 8)), box * 256 * 8);
}

function round(a: number, b: number, c: number, word: number, multiplier: bigint): Code {
  return [
    xor(c, get(word)),
    subtract(a, i64.xor(i64.xor(sbox(0, c, 0), sbox(1, c, 2)), i64.xor(sbox(2, c, 4), sbox(3, c, 6)))),
    add(b, i64.xor(i64.xor(sbox(3, c, 1), sbox(2, c, 3)), i64.xor(sbox(1, c, 5), sbox(0, c, 7)))),
    set(b, i64.multiply(get(b), i64.constant(multiplier))),
  ];
}

function pass(number: 0 | 1 | 2): Code {
  return EIGHT.map((word) => {
    // The state's words change roles after each round.
    const role = (offset: number): number => A + ((number * 8 + word + offset) % 3);
    return round(role(0), role(1), role(2), x(word), MULTIPLIERS[number]);
  });
}

function schedule(): Code {
  const left = (word: number): Code => i64.shiftLeft(not(x(word)), i64.constant(19n));
  const right = (word: number): Code => i64.shiftRight(not(x(word)), i64.constant(23n));
  return [
    subtract(x(0), i64.xor(get(x(7)), i64.constant(SCHEDULE_FIRST))),
    xor(x(1), get(x(0))),
    add(x(2), get(x(1))),
    subtract(x(3), i64.xor(get(x(2)), left(1))),
    xor(x(4), get(x(3))),
    add(x(5), get(x(4))),
    subtract(x(6), i64.xor(get(x(5)), right(4))),
    xor(x(7), get(x(6))),
    add(x(0), get(x(7))),
    subtract(x(1), i64.xor(get(x(0)), left(7))),
    xor(x(2), get(x(1))),
    add(x(3), get(x(2))),
    subtract(x(4), i64.xor(get(x(3)), right(2))),
    xor(x(5), get(x(4))),
    add(x(6), get(x(5))),
    subtract(x(7), i64.xor(get(x(6)), i64.constant(SCHEDULE_LAST))),
  ];
}

function compress(): Code {
  const stored = (variable: number): Code => i64.load(get(STATE_AT), (variable - A) * 8);
  const block = [
    EIGHT.map((word) => set(x(word), i64.load(get(BLOCK_AT), word * 8))),
    [pass(0), schedule(), pass(1), schedule(), pass(2)],
    [xor(A, stored(A)), subtract(B, stored(B)), add(C, stored(C))],
    [A, B, C].map((variable) => i64.store(get(STATE_AT), (variable - A) * 8, get(variable))),
    set(BLOCK_AT, i32.add(get(BLOCK_AT), i32.constant(64))),
    set(COUNT, i32.sub(get(COUNT), i32.constant(1))),
  ];
  return [[A, B, C].map((variable) => set(variable, stored(variable))), doWhile(block, get(COUNT))];
}

/** Node's types leave WebAssembly out. */
declare const WebAssembly: {
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object) => { exports: { run: Engine['compress']; memory: { buffer: ArrayBuffer } } };
};

/** Undefined under `node --jitless`, and where a limit on address space leaves no room for WebAssembly's memory. */
export function wasmEngine(): Engine | undefined {
  if (typeof WebAssembly === 'undefined') return undefined;
  const module = new WebAssembly.Module(assemble(3, 11, compress()));
  try {
    const { run, memory } = new WebAssembly.Instance(module).exports;
    return { memory: new Uint8Array(memory.buffer), compress: run };
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
