import { open } from 'node:fs/promises';

const READ_BYTES = 256 * 1024;
/** Unrelated files of one format begin alike. */
const TELLING_BYTES = 256;

/**
 * How a file compares with the right one. `partial`: it is cut short or has holes, so replacing it loses nothing.
 * `blank`: the same, with too little in it to show what it is a part of. `damaged`: it has the right size, and most of its bytes are right.
 */
export type Likeness = 'same' | 'blank' | 'partial' | 'damaged' | 'other';

export async function likenessOf(path: string, rightPath: string, signal: AbortSignal): Promise<Likeness> {
  const file = await open(path).catch(() => undefined);
  if (!file) return 'other';
  const right = await open(rightPath).catch((error: unknown) =>
    file.close().then(() => Promise.reject(error as Error)),
  );
  try {
    const [{ size }, { size: rightSize }] = [await file.stat(), await right.stat()];
    if (size > rightSize) return 'other';
    const [ours, theirs] = [Buffer.alloc(Math.min(size, READ_BYTES)), Buffer.alloc(Math.min(size, READ_BYTES))];
    let [agreeing, differing, holes] = [0, 0, 0];
    for (let at = 0; at < size; at += READ_BYTES) {
      const { bytesRead } = await file.read(ours, 0, ours.length, at);
      await right.read(theirs, 0, bytesRead, at);
      for (let index = 0; index < bytesRead; index++) {
        if (ours[index] === 0) holes += Number(theirs[index] !== 0);
        else if (ours[index] === theirs[index]) agreeing++;
        else differing++;
      }
      signal.throwIfAborted();
    }
    if (differing > 0) return size === rightSize && agreeing > differing ? 'damaged' : 'other';
    if (agreeing > 0 && size === rightSize && holes === 0) return 'same';
    return agreeing < TELLING_BYTES ? 'blank' : 'partial';
  } finally {
    await Promise.all([file.close(), right.close()]);
  }
}
