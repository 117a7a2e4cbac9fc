import { randomBytes } from 'node:crypto';

export interface Random {
  /** Uniform in [0, 1). For choices that need not be secret. */
  fraction(): number;
  bytes(length: number): Buffer;
}

export const systemRandom: Random = { fraction: Math.random, bytes: randomBytes };

/** A repeatable source (SplitMix32) for simulations and tests. Never use it for secrets. */
export function seededRandom(seed: number): Random {
  let state = seed | 0;
  const next = (): number => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return (mixed ^ (mixed >>> 15)) >>> 0;
  };
  return {
    fraction: () => next() / 2 ** 32,
    bytes(length) {
      const bytes = Buffer.allocUnsafe(length);
      for (let i = 0; i < length; i++) bytes[i] = next();
      return bytes;
    },
  };
}

/** Uniform in [0, limit). */
export function randomBelow(random: Random, limit: number): number {
  return Math.floor(random.fraction() * limit);
}

/** Up to `count` of the items, in random order. */
export function sample<T>(random: Random, items: Iterable<T>, count: number): T[] {
  const pool = [...items];
  const taken = Math.max(0, Math.min(count, pool.length));
  for (let i = 0; i < taken; i++) {
    const other = i + randomBelow(random, pool.length - i);
    [pool[i], pool[other]] = [pool[other]!, pool[i]!];
  }
  return pool.slice(0, taken);
}
