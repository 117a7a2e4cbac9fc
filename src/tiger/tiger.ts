// The Tiger hash (Anderson and Biham, 1996), with the original padding byte 0x01, as Gnutella uses it.
import { type Engine, SBOX_BYTES } from './engine.js';
import { plainEngine } from './plain-engine.js';
import { wasmEngine } from './wasm-engine.js';

export const HASH_BYTES = 24;

const INITIAL_STATE = Buffer.from('0123456789abcdef' + 'fedcba9876543210' + 'f096a5b4c3b2e187', 'hex').swap64();
const SBOX_SEED = 'Tiger - A Fast New Hash Function, by Ross Anderson and Eli Biham';
const SBOX_PASSES = 5;

const STATE_AT = SBOX_BYTES;
const MESSAGE_AT = STATE_AT + 64;
const PIECE_BYTES = 32 * 1024;

/** The authors' recipe: each column of each box is shuffled by Tiger itself, running on the boxes so far. */
function generateSboxes({ memory, compress }: Engine): void {
  for (let at = 0; at < SBOX_BYTES; at++) memory[at] = at >> 3;
  memory.set(INITIAL_STATE, STATE_AT);
  memory.set(Buffer.from(SBOX_SEED), MESSAGE_AT);
  for (let step = 0; step < SBOX_PASSES * 256 * 4; step++) {
    const [box, row, stateWord] = [step % 4, (step >> 2) % 256, step % 3];
    if (stateWord === 0) compress(STATE_AT, MESSAGE_AT, 1);
    for (let column = 0; column < 8; column++) {
      const here = (box * 256 + row) * 8 + column;
      const there = (box * 256 + memory[STATE_AT + stateWord * 8 + column]!) * 8 + column;
      const moved = memory[here]!;
      memory[here] = memory[there]!;
      memory[there] = moved;
    }
  }
}

export class Tiger {
  private readonly view: DataView;

  constructor(private readonly engine: Engine) {
    this.view = new DataView(engine.memory.buffer);
    generateSboxes(engine);
  }

  /** Writes the hash of `bytes` into `out` at `outAt`, which may overlap them. A `prefix` is one byte hashed first. */
  hashInto(out: Uint8Array, outAt: number, bytes: Uint8Array, prefix?: number): void {
    const { memory, compress } = this.engine;
    memory.set(INITIAL_STATE, STATE_AT);
    let filled = 0;
    if (prefix !== undefined) memory[MESSAGE_AT + filled++] = prefix;
    const bits = (filled + bytes.length) * 8;
    for (; filled + bytes.length > PIECE_BYTES; filled = 0) {
      memory.set(bytes.subarray(0, PIECE_BYTES - filled), MESSAGE_AT + filled);
      compress(STATE_AT, MESSAGE_AT, PIECE_BYTES / 64);
      bytes = bytes.subarray(PIECE_BYTES - filled);
    }
    memory.set(bytes, MESSAGE_AT + filled);
    filled += bytes.length;

    const blocks = ((filled + 8) >> 6) + 1;
    const lengthAt = MESSAGE_AT + blocks * 64 - 8;
    memory[MESSAGE_AT + filled] = 0x01;
    memory.fill(0, MESSAGE_AT + filled + 1, lengthAt);
    this.view.setUint32(lengthAt, bits >>> 0, true);
    this.view.setUint32(lengthAt + 4, bits / 2 ** 32, true);
    compress(STATE_AT, MESSAGE_AT, blocks);
    for (let at = 0; at < HASH_BYTES; at++) out[outAt + at] = memory[STATE_AT + at]!;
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
