// Synthetic words and hits, for the generated capture and for the mesh.
import { type Random, randomBelow } from '../../src/base/random.js';
import type { Endpoint } from '../../src/wire/address.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import type { HitEntry } from '../../src/wire/hit.js';
import type { Header } from '../../src/wire/message.js';
import { toBase32 } from '../../src/wire/urn.js';

/** The shares of the bytes come from 87 hits captured on the live network in 2022. The outer bounds are assumed. */
export const HIT_SIZE_CLASSES = [
  { min: 200, max: 1400, shareOfBytes: 0.65 },
  { min: 1401, max: 2048, shareOfBytes: 0.26 },
  { min: 2049, max: 3000, shareOfBytes: 0.09 },
];

/** An entry takes about a third of this. The rest of a real hit is mostly deflated XML. */
const BYTES_PER_ENTRY = 260;
const NOISE_BYTES = 1 << 22;

export const pick = <T>(random: Random, items: readonly T[]): T => items[randomBelow(random, items.length)]!;

export const between = (random: Random, min: number, max: number): number => min + randomBelow(random, max - min + 1);

/** Draws an item by its weight. */
export function pickWeighted<T>(random: Random, items: readonly T[], weightOf: (item: T) => number): T {
  let left = random.fraction() * items.reduce((sum, item) => sum + weightOf(item), 0);
  return items.find((item) => (left -= weightOf(item)) < 0) ?? items.at(-1)!;
}

/** Distinct words of four to eight letters. */
export function vocabulary(random: Random, count: number): string[] {
  const words = new Set<string>();
  const syllable = (): string => pick(random, [...'bcdfghjklmnprstvwz']) + pick(random, [...'aeiou']);
  while (words.size < count) words.add(Array.from({ length: between(random, 2, 4) }, syllable).join(''));
  return [...words];
}

export interface Responder {
  address: Endpoint;
  guid: Buffer;
}

/** Makes hits that are laid out as Shareaza's, with the sizes of real ones. */
export class HitMaker {
  private readonly noise: Buffer;
  private readonly sha1s: string[];

  constructor(
    random: Random,
    private readonly words: readonly string[],
  ) {
    // Far larger than deflate's window, so that what is cut from it does not compress.
    this.noise = random.bytes(NOISE_BYTES);
    this.sha1s = Array.from({ length: 20_000 }, () => toBase32(random.bytes(20)));
  }

  make(random: Random, header: Header, text: string, { address, guid }: Responder): Buffer {
    const { min, max } = pickWeighted(random, HIT_SIZE_CLASSES, (each) => each.shareOfBytes / (each.min + each.max));
    const length = between(random, min, max);
    // A hit that has one file twice would be dropped as spam.
    const firstSha1 = randomBelow(random, this.sha1s.length);
    const entry = (_: unknown, at: number): HitEntry => ({
      index: 256 * randomBelow(random, 40) + at,
      size: between(random, 1e6, 1e7),
      name: `${pick(random, this.words)} - ${text} ${pick(random, this.words)}.mp3`,
      sha1: this.sha1s[(firstSha1 + at) % this.sha1s.length]!,
    });
    const entries = Array.from({ length: Math.max(1, Math.floor(length / BYTES_PER_ENTRY)) }, entry);
    const hit = { responder: address, guid, entries, vendor: 'RAZA' };
    const xmlLength = Math.max(0, length - encodeHit(header, hit).length);
    const at = randomBelow(random, NOISE_BYTES - xmlLength);
    return encodeHit(header, { ...hit, xml: this.noise.subarray(at, at + xmlLength) });
  }
}
