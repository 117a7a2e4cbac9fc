// The Tiger hash (Anderson and Biham, 1996), with the original padding byte 0x01, as Gnutella uses it.
import { type Engine, SBOX_BYTES } from './engine.js';
import { plainEngine } from './plain-engine.js';
import { wasmEngine } from './wasm-engine.js';

export const HASH_BYTES = 24;

const INITIAL_STATE = Buffer.from('0123456789abcdef' + 'fedcba9876543210' + 'f096a5b4c3b2e187', 'hex').swap64();
const SBOX_SEED = 'Tiger - A Fast New Hash Function, by Ross Anderson and Eli Biham';
const SBOX_PASSES = 5;

const INITIAL_STATE_AT = SBOX_BYTES;
const STATE_AT = INITIAL_STATE_AT + HASH_BYTES;
/** The last one or two blocks of a message, with their padding. */
const TAIL_AT = STATE_AT + HASH_BYTES;
export const WORK_AT = TAIL_AT + 128;

/** The authors' recipe: each column of each box is shuffled by Tiger itself, running on the boxes so far. */
function generateSboxes({ memory, compress }: Engine): void {
  for (let at = 0; at < SBOX_BYTES; at++) memory[at] = at >> 3;
  memory.set(INITIAL_STATE, STATE_AT);
  memory.set(Buffer.from(SBOX_SEED), WORK_AT);
  for (let step = 0; step < SBOX_PASSES * 256 * 4; step++) {
    const [box, row, stateWord] = [step % 4, (step >> 2) % 256, step % 3];
    if (stateWord === 0) compress(STATE_AT, WORK_AT, 1);
    for (let column = 0; column < 8; column++) {
      const here = (box * 256 + row) * 8 + column;
      const there = (box * 256 + memory[STATE_AT + stateWord * 8 + column]!) * 8 + column;
      const moved = memory[here]!;
      memory[here] = memory[there]!;
      memory[there] = moved;
    }
  }
}

/** It works in place, in a memory of its own, since copying short messages in and out costs as much as hashing them. */
export class Tiger {
  /** From `WORK_AT` on, it is the caller's. */
  readonly memory: Uint8Array;
  private readonly view: DataView;
  private readonly compress: Engine['compress'];

  constructor(engine: Engine) {
    ({ memory: this.memory, compress: this.compress } = engine);
    this.view = new DataView(engine.memory.buffer);
    this.memory.set(INITIAL_STATE, INITIAL_STATE_AT);
    generateSboxes(engine);
  }

  /** Hashes `length` bytes of `memory` from `at`. The hash may be written over them. */
  hash(at: number, length: number, hashAt: number): void {
    const { view, compress } = this;
    this.copy(INITIAL_STATE_AT, STATE_AT, HASH_BYTES);
    const left = length % 64;
    if (length >= 64) compress(STATE_AT, at, length >> 6);

    const tailBytes = left < 56 ? 64 : 128;
    for (let word = 0; word < tailBytes; word += 4) view.setInt32(TAIL_AT + word, 0);
    this.copy(at + length - left, TAIL_AT, left);
    view.setUint8(TAIL_AT + left, 0x01);
    view.setUint32(TAIL_AT + tailBytes - 8, length * 8, true);
    compress(STATE_AT, TAIL_AT, tailBytes >> 6);
    this.copy(STATE_AT, hashAt, HASH_BYTES);
  }

  /** For so few bytes, a loop is faster than `copyWithin`. */
  private copy(from: number, to: number, length: number): void {
    const { view } = this;
    let at = 0;
    for (; at + 4 <= length; at += 4) view.setInt32(to + at, view.getInt32(from + at, true), true);
    for (; at < length; at++) view.setUint8(to + at, view.getUint8(from + at));
  }
}

let shared: { tiger: Tiger; fast: boolean } | undefined;

function start(): { tiger: Tiger; fast: boolean } {
  const engine = wasmEngine();
  return { tiger: new Tiger(engine ?? plainEngine()), fast: engine !== undefined };
}

/** This thread's hasher, made at the first use. */
export const tiger = (): Tiger => (shared ??= start()).tiger;

/** Without WebAssembly, Tiger does about a megabyte a second, and nothing should wait for it that can do without. */
export const tigerIsFast = (): boolean => (shared ??= start()).fast;
