import { extname } from 'node:path';

/** What file systems allow. */
export const MAX_STEP_BYTES = 255;
/** Room for ` (2)`. */
const NUMBER_BYTES = 7;
const MAX_NAME_BYTES = MAX_STEP_BYTES - NUMBER_BYTES;
const MAX_EXTENSION_BYTES = 16;

const UNSAFE = /[/\\\p{Cc}\p{Bidi_Control}]/gu;
export const UNSAFE_ON_WINDOWS = /[<>:"|?*]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))/gi;

/** What a disk does with names. */
export interface DiskRules {
  /** What it does not take in a name. */
  refused: readonly RegExp[];
  /** It takes `A` and `a` for one name, or the two ways of writing `é`. */
  folds: boolean;
  maxBytes: number;
}

/** The rules of this platform's own file system. */
export const USUAL_DISK: DiskRules = {
  refused: process.platform === 'win32' ? [UNSAFE_ON_WINDOWS] : [],
  folds: process.platform === 'darwin' || process.platform === 'win32',
  maxBytes: MAX_STEP_BYTES,
};

function splitExtension(name: string): [stem: string, extension: string] {
  const extension = /(\.tar)?\.[^.]*$/.exec(name.slice(-MAX_EXTENSION_BYTES))?.[0];
  const usable = extension && extname(name) && Buffer.byteLength(extension) <= MAX_EXTENSION_BYTES;
  return usable ? [name.slice(0, -extension.length), extension] : [name, ''];
}

function cutTo(bytes: number, text: string): string {
  const room = Buffer.alloc(bytes);
  // `write` leaves out a character that does not fit whole.
  return room.toString('utf8', 0, room.write(text));
}

/** A stranger's text as exactly one step of a path. */
export function safeName(text: string, maxBytes = MAX_NAME_BYTES, disk = USUAL_DISK): string {
  const cleaned = (name: string): string => disk.refused.reduce((rest, pattern) => rest.replace(pattern, '_'), name);
  const name = cleaned(text.replace(UNSAFE, '_'));
  const room = disk.maxBytes < MAX_STEP_BYTES ? disk.maxBytes - NUMBER_BYTES : maxBytes;
  if (/^\.{0,2}$/.test(name)) return '_';
  if (Buffer.byteLength(name) <= room) return name;
  const [stem, extension] = splitExtension(name);
  return cleaned(cutTo(Math.max(1, room - Buffer.byteLength(extension)), stem) + extension);
}

/** A name for the output folder itself. It is never hidden, so that a link cannot plant a `.profile` there. */
export function visibleName(text: string, disk = USUAL_DISK): string {
  return safeName(text, MAX_NAME_BYTES, disk).replace(/^\./, '_');
}

/** `song.ogg`, then `song (2).ogg`, and so on. */
export function numberedName(name: string, number: number, isFolder: boolean): string {
  if (number === 1) return name;
  const [stem, extension] = isFolder ? [name, ''] : splitExtension(name);
  const ending = ` (${number})${extension}`;
  return cutTo(MAX_STEP_BYTES - Buffer.byteLength(ending), stem) + ending;
}
