import { randomInt } from 'node:crypto';

/** Random, so that a stranger cannot choose texts that collide. */
export const EMPTY_HASH = randomInt(2 ** 32) | 0;

/** The hash of a text that is one character longer. */
export function extendHash(hash: number, code: number): number {
  const mixed = Math.imul(hash ^ code, 0x9e3779b1);
  return mixed ^ (mixed >>> 15);
}

export function hashOfText(text: string): number {
  let hash = EMPTY_HASH;
  for (let at = 0; at < text.length; at++) hash = extendHash(hash, text.charCodeAt(at));
  return hash;
}
