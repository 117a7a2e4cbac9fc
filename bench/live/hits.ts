// The hits that the load's leaves answer with.
import { type Random, randomBelow, sample } from '../../src/base/random.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import type { HitEntry } from '../../src/wire/hit.js';
import type { Header } from '../../src/wire/message.js';
import { toBase32 } from '../../src/wire/urn.js';
import { between, HIT_SIZE_CLASSES, pick, pickWeighted, type Responder, vocabulary } from '../replay/content.js';

export type HitShape = (header: Header, text: string, responder: Responder) => Buffer;

/** Three entries and no XML: about 300 bytes. */
export function smallHits(random: Random): HitShape {
  return (header, text, { address, guid }) => {
    const entries = [1, 2, 3].map((track) => ({
      index: 4 * randomBelow(random, 1250) + track,
      size: between(random, 2e6, 1e7),
      name: `${text} - track ${track}.ogg`,
      sha1: toBase32(random.bytes(20)),
    }));
    return encodeHit(header, { responder: address, guid, entries, vendor: 'RAZA' });
  };
}

// These are set so that the hits match the captured ones: 850 bytes on average, which a link deflates to 73% with
// zlib's defaults, and to 76% with a window of 8 KiB.
const BYTES_PER_ENTRY = 150;
const SKEW_TO_SHORT = 1.6;
const COMMON_WORDS = 400;
/** Of the entries: those that name a file again which one of the last `RECENT_FILES` entries had. */
const REPEATED_SHARE = 0.22;
const RECENT_FILES = 30;
/** LimeWire discards a longer hit. */
const MAX_ENTRIES = 10;

/** Sized and laid out as 87 hits captured on the live network in 2022. What the entries leave is deflated XML. */
export function realHits(random: Random): HitShape {
  const words = vocabulary(random, COMMON_WORDS);
  const word = (): string => pick(random, words);
  const recent: HitEntry[] = [];
  // A hit that repeats an index is dropped as spam.
  let lastIndex = 0;
  const newEntry = (text: string): HitEntry => {
    const entry = {
      index: (lastIndex += between(random, 1, 100)) % 65_536,
      size: between(random, 1e6, 1e7),
      name: `${text} - ${word()} ${word()} ${word()}.mp3`,
      sha1: toBase32(random.bytes(20)),
    };
    if (recent.push(entry) > RECENT_FILES) recent.shift();
    return entry;
  };
  const shareOfHits = ({ min, max, shareOfBytes }: (typeof HIT_SIZE_CLASSES)[number]): number =>
    shareOfBytes / (min + (max - min) / (1 + SKEW_TO_SHORT));

  return (header, text, { address, guid }) => {
    const { min, max } = pickWeighted(random, HIT_SIZE_CLASSES, shareOfHits);
    const length = Math.round(min + (max - min) * random.fraction() ** SKEW_TO_SHORT);
    const count = Math.min(MAX_ENTRIES, Math.floor(length / BYTES_PER_ENTRY));
    const earlier = sample(random, recent, count);
    const entries = Array.from({ length: count }, (_, at) =>
      earlier[at] && random.fraction() < REPEATED_SHARE ? earlier[at] : newEntry(text),
    );
    const hit = { responder: address, guid, entries, vendor: 'RAZA' };
    return encodeHit(header, { ...hit, xml: random.bytes(Math.max(0, length - encodeHit(header, hit).length)) });
  };
}
