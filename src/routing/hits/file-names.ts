// File names that real clients hold against the host that offers them.

/** Whether a name leaves the download folder or names a folder. gtk-gnutella bans a host for one. */
export function climbsFolders(name: string): boolean {
  const path = `/${name}`.replace(/\\|%2f|%5c/gi, '/').replace(/%2e/gi, '.');
  return /\/\.\.\/|\/\.{0,2}$/.test(path);
}

/** The name to put in a hit. LimeWire discards a whole hit for a line break in one name. */
export function offeredName(name: string): string {
  const oneLine = name.replace(/[\r\n]/g, ' ');
  return climbsFolders(oneLine) ? oneLine.replace(/[\\%]/g, '_') : oneLine;
}

/** The kinds of file on gtk-gnutella's spam list that an innocent folder may hold, each with its largest size. */
const LISTED_KINDS: readonly (readonly [name: RegExp, largest: number])[] = [
  [/\.(avi|wm[av]?)$/, 200_000],
  [/\.zip$/i, 64],
  // Two extensions, as in "concert mp3.zip".
  [/[^a-zA-Z](avi|mkv|mp[34])\.(exe|mp3|mpg|rar|zip)$/, 10_000_000],
  [/\((Full Version|High Quality)\)\.mp3$/, 8_000_000],
  [/\.(au|r00|uue)$/, Infinity],
  [/[ \t]$|[ \t]{9}/, Infinity],
  [/[ -~]{128}\.txt$/, 1000],
];

/** gtk-gnutella discards a whole hit for one such file. */
export function looksLikeSpam({ name, size }: { name: string; size: number }): boolean {
  return LISTED_KINDS.some(([pattern, largest]) => size <= largest && pattern.test(name));
}
