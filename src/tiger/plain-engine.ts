// Tiger as Anderson and Biham's paper gives it, for a Node without WebAssembly. It is some hundred times slower.
import { type Engine, MEMORY_BYTES, MULTIPLIERS, SCHEDULE_FIRST, SCHEDULE_LAST } from './engine.js';

export function plainEngine(): Engine {
  const memory = new Uint8Array(MEMORY_BYTES);
  const view = new DataView(memory.buffer);
  const wordAt = (at: number): bigint => view.getBigUint64(at, true);
  const scratch = new DataView(new ArrayBuffer(8));
  const sbox = (box: number, byte: number): bigint => wordAt((box * 256 + scratch.getUint8(byte)) * 8);
  // A store into this array cuts the value to 64 bits.
  const x = new BigUint64Array(8);

  function schedule(): void {
    x[0]! -= x[7]! ^ SCHEDULE_FIRST;
    x[1]! ^= x[0]!;
    x[2]! += x[1]!;
    x[3]! -= x[2]! ^ (~x[1]! << 19n);
    x[4]! ^= x[3]!;
    x[5]! += x[4]!;
    x[6]! -= x[5]! ^ (BigInt.asUintN(64, ~x[4]!) >> 23n);
    x[7]! ^= x[6]!;
    x[0]! += x[7]!;
    x[1]! -= x[0]! ^ (~x[7]! << 19n);
    x[2]! ^= x[1]!;
    x[3]! += x[2]!;
    x[4]! -= x[3]! ^ (BigInt.asUintN(64, ~x[2]!) >> 23n);
    x[5]! ^= x[4]!;
    x[6]! += x[5]!;
    x[7]! -= x[6]! ^ SCHEDULE_LAST;
  }

  function compressBlock(stateAt: number, blockAt: number): void {
    for (let word = 0; word < 8; word++) x[word] = wordAt(blockAt + word * 8);
    let [a, b, c] = [wordAt(stateAt), wordAt(stateAt + 8), wordAt(stateAt + 16)];
    for (const [pass, multiplier] of MULTIPLIERS.entries()) {
      if (pass > 0) schedule();
      for (let round = 0; round < 8; round++) {
        c ^= x[round]!;
        scratch.setBigUint64(0, c, true);
        const nextC = a - (sbox(0, 0) ^ sbox(1, 2) ^ sbox(2, 4) ^ sbox(3, 6));
        a = BigInt.asUintN(64, (b + (sbox(3, 1) ^ sbox(2, 3) ^ sbox(1, 5) ^ sbox(0, 7))) * multiplier);
        b = c;
        c = nextC;
      }
    }
    view.setBigUint64(stateAt, a ^ wordAt(stateAt), true);
    view.setBigUint64(stateAt + 8, b - wordAt(stateAt + 8), true);
    view.setBigUint64(stateAt + 16, c + wordAt(stateAt + 16), true);
  }

  return {
    memory,
    compress(stateAt, blocksAt, count) {
      for (let block = 0; block < count; block++) compressBlock(stateAt, blocksAt + block * 64);
    },
  };
}
