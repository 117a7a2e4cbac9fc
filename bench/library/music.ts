// A made-up music collection: albums of twelve tracks, whose words are as unevenly common as those of a language.
import { mkdirSync, statfsSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { seededRandom } from '../../src/base/random.js';

const VOCABULARY = 30_000;
const TRACKS = 12;
/** A block for the file, and its share of the folder and the stored hashes. */
const BYTES_PER_FILE = 6000;

export function* trackPaths(count: number): Generator<string> {
  const random = seededRandom(1);
  const fraction = (): number => random.bytes(4).readUInt32LE() / 2 ** 32;
  const letters = (length: number): string =>
    String.fromCharCode(...random.bytes(length).map((byte) => 97 + (byte % 26)));
  const words = Array.from({ length: VOCABULARY }, (_, n) => letters(3 + (n % 7)));
  const phrase = (length: number): string =>
    Array.from({ length }, () => words[Math.floor(VOCABULARY ** fraction()) - 1]).join(' ');
  for (let n = 0, artist = '', album = ''; n < count; n++) {
    if (n % TRACKS === 0) [artist, album] = [phrase(2), `${phrase(2)} ${n}`];
    yield `${artist}/${album}/${String((n % TRACKS) + 1).padStart(2, '0')} - ${artist} - ${phrase(3)}.flac`;
  }
}

/** Each file holds its own path, so that all hashes differ. */
export function writeMusic(folder: string, count: number): void {
  const { bavail, bsize, files, ffree } = statfsSync(dirname(folder));
  if (bavail * bsize < count * BYTES_PER_FILE || (files > 0 && ffree < 1.3 * count)) {
    throw new Error(`${dirname(folder)} has no room for ${count} files: set TMPDIR`);
  }
  let made = '';
  for (const path of trackPaths(count)) {
    if (dirname(path) !== made) mkdirSync(join(folder, (made = dirname(path))), { recursive: true });
    writeFileSync(join(folder, path), path);
  }
}
