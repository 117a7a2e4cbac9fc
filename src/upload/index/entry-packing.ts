// An entry as one short text. A path cannot hold a NUL, so that parts the fields.
import { type Entry, type Hashes, STATES } from './entry.js';

/** The file's own stamp is nearly always that of its hashes. */
const SAME_STAMP = '=';
/** A SHA-1 with its index, and a Tiger root. */
const [SHA1_BYTES, ROOT_BYTES] = [48, 39];

const numberIn = (text: string | undefined): number | undefined => (text ? Number(text) : undefined);

export function packEntry({ path, state, share, realPath, stamp, changedAt, hashes }: Entry): string {
  const fields = [
    path,
    STATES.indexOf(state),
    share,
    realPath,
    stamp && stamp === hashes?.stamp ? SAME_STAMP : stamp,
    changedAt,
  ];
  if (hashes) {
    const { sha1, tigerRoot, index, content, unchecked, goneSince } = hashes;
    fields.push(hashes.stamp, sha1, tigerRoot, index, content, unchecked && 1, goneSince);
  }
  return fields.join('\0');
}

export function unpackEntry(text: string): Entry {
  const [
    path = '',
    state,
    share,
    realPath,
    stamp,
    changedAt,
    hashedStamp = '',
    sha1,
    tigerRoot,
    index,
    content,
    unchecked,
    goneSince,
  ] = text.split('\0');
  return {
    path,
    state: STATES[Number(state)]!,
    share: numberIn(share),
    realPath: realPath || undefined,
    stamp: stamp === SAME_STAMP ? hashedStamp : stamp || undefined,
    changedAt: numberIn(changedAt),
    hashes:
      sha1 === undefined
        ? undefined
        : {
            stamp: hashedStamp,
            sha1,
            tigerRoot: tigerRoot || undefined,
            index: Number(index),
            content: (content || undefined) as Hashes['content'],
            unchecked: unchecked ? true : undefined,
            goneSince: numberIn(goneSince),
          },
  };
}

/** By how many bytes the text will grow when the file has been seen and hashed. */
export function growthOf({ state, hashes }: Entry): number {
  if (!hashes) return state === 'waiting' ? SHA1_BYTES + ROOT_BYTES : 0;
  // A stamp of the first format lacks about as much as a root takes.
  return hashes.tigerRoot === undefined ? 2 * ROOT_BYTES : 4;
}
