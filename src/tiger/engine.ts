/** Tiger's compression function, over a memory whose first `SBOX_BYTES` are the S-boxes. Words are little-endian. */
export interface Engine {
  readonly memory: Uint8Array;
  /** Folds `count` blocks of 64 bytes, at least one, into the 24 bytes at `stateAt`. */
  readonly compress: (stateAt: number, blocksAt: number, count: number) => void;
}

/** Four boxes of 256 words. */
export const SBOX_BYTES = 4 * 256 * 8;
/** One page of WebAssembly. */
export const MEMORY_BYTES = 65536;

/** One for each of the three passes. */
export const MULTIPLIERS = [5n, 7n, 9n] as const;
export const SCHEDULE_FIRST = 0xa5a5a5a5a5a5a5a5n;
export const SCHEDULE_LAST = 0x0123456789abcdefn;
