import { extname } from 'node:path';

/** What file systems allow. */
export const MAX_STEP_BYTES = 255;
/** Leaves room for ` (2)`. */
const MAX_NAME_BYTES = 248;
const MAX_EXTENSION_BYTES = 16;

const UNSAFE = /[/\\\p{Cc}\p{Bidi_Control}]/gu;
const UNSAFE_ON_WINDOWS = /[<>:"|?*]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))/gi;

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
export function safeName(text: string, maxBytes = MAX_NAME_BYTES): string {
  let name = text.replace(UNSAFE, '_');
  if (process.platform === 'win32') name = name.replace(UNSAFE_ON_WINDOWS, '_');
  if (/^\.{0,2}$/.test(name)) return '_';
  if (Buffer.byteLength(name) <= maxBytes) return name;
  const [stem, extension] = splitExtension(name);
  return cutTo(maxBytes - Buffer.byteLength(extension), stem) + extension;
}

/** A name for the output folder itself. It is never hidden, so that a link cannot plant a `.profile` there. */
export function visibleName(text: string): string {
  return safeName(text).replace(/^\./, '_');
}

/** `song.ogg`, then `song (2).ogg`, and so on. */
export function numberedName(name: string, number: number, isFolder: boolean): string {
  if (number === 1) return name;
  const [stem, extension] = isFolder ? [name, ''] : splitExtension(name);
  const ending = ` (${number})${extension}`;
  return cutTo(MAX_STEP_BYTES - Buffer.byteLength(ending), stem) + ending;
}
