// What the residents share: the same kinds of mess everywhere, and planted files that only one of them has.
import { randomBytes, randomInt } from 'node:crypto';

export type Folder = Record<string, Buffer>;

/** Each matches much of every untidy folder. */
export const UNTIDY_SEARCHES = ['holiday medley', 'doorbell chime', 'festival bootleg', 'night track 12', 'oddity'];

const SIMILAR_NAMES = 300;
const ODD_NAMES = [
  'Café Müller à São Paulo',
  'Cafe\u0301 decomposed',
  'Щелкунчик Чайковский',
  '東京物語',
  'موسيقى',
  '🎻🎺 duet',
  `"quoted" & <tagged> 100% #1 it's`,
  '[live] (take 2) {rough} + more',
  'two  spaces, a;semicolon=and?mark',
  'back\\slash',
  'long'.padEnd(190, ' and longer'),
];

const song = () => randomBytes(randomInt(2000, 9000));

/** gtk-gnutella bans a LimeWire that offers it copies, tiny videos or an MP3 without tags. No node has a part in that. */
export function untidyFolder({ safeForLimeWire = false } = {}): Folder {
  const copied = song();
  const folder: Folder = {
    'holiday medley.ogg': copied,
    'doorbell chime.ogg': randomBytes(1),
    'doorbell chime empty.ogg': Buffer.alloc(0),
  };
  if (!safeForLimeWire) {
    for (const copy of ['holiday medley (1).ogg', 'Copy of holiday medley.ogg', 'HOLIDAY MEDLEY.OGG'])
      folder[copy] = copied;
    for (const type of ['mp3', 'wma', 'wmv', 'avi', 'au', 'zip']) folder[`doorbell chime.${type}`] = randomBytes(60);
  }
  for (let track = 1; track <= SIMILAR_NAMES; track++) folder[`festival bootleg night track ${track}.ogg`] = song();
  for (const name of ODD_NAMES) folder[`oddity ${name}.ogg`] = song();
  return folder;
}

/** Nine letters that no other name has, and that no word filter knows. */
const rareWord = () => Array.from({ length: 9 }, (_, at) => pick(at % 3 === 1 ? 'aeo' : 'bdhjlmqrvwz')).join('');
const pick = (letters: string) => letters[randomInt(letters.length)];

/** Puts a file in the folder, and gives the words that find it. */
export function plant(folder: Folder, number: number) {
  const words = [rareWord(), rareWord(), rareWord()];
  folder[`${words.join(' ')} ${ODD_NAMES[number % ODD_NAMES.length]}.ogg`] = song();
  return words;
}
