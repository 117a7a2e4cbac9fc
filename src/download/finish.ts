// From data that is all there to a checked file under its final name.
import { renameSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorMessage, UserError } from '../base/errors.js';
import { hashOfFile, matchesDigest } from './checksums.js';
import { Content } from './content.js';
import type { FileFacts } from './file-facts.js';
import { tellsKind } from './mirror/impostors.js';
import { decode } from './store/decode.js';
import type { EarlierCopy } from './store/earlier-copy.js';
import { makeLinks } from './store/links.js';
import { findCopy, publish, type Destination } from './store/publish.js';
import { SPOOL_PREFIX } from './store/spool.js';
import type { Store } from './store/store.js';

export interface Finished {
  path: string;
  content: Content;
}

/** Data that does not unpack is set aside, so that the next run fetches it again. */
async function decodeOrExplain(path: string, encoding: string, name: string, signal: AbortSignal): Promise<string> {
  try {
    return await decode(path, encoding, name, signal);
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof Error && 'syscall' in error) throw error;
    const kept = join(dirname(path), `${SPOOL_PREFIX}packed`);
    renameSync(path, kept);
    const reason = `the server sent it as ${encoding}, but it does not unpack (${errorMessage(error)})`;
    throw new UserError(`${reason}. What came is kept in ${kept}`);
  }
}

/** With a hash, data that does not unpack is simply wrong, and another source may do better. */
const decodeOrLeave: typeof decode = (path, ...rest) => decode(path, ...rest).catch(() => path);

/** Undefined if the data does not match the SHA-1 or, where there is none, the server's own checksum. */
export async function finish(
  store: Store,
  dataPath: string,
  { digest, encoding, type }: Partial<FileFacts>,
  wanted: Destination,
  signal: AbortSignal,
  earlier?: EarlierCopy,
): Promise<Finished | undefined> {
  const destination = { ...wanted };
  if (!store.content.pieceHashes) {
    if (!wanted.sha1 && digest && !(await matchesDigest(dataPath, digest, signal))) return undefined;
    destination.sha1 = await store.files.sha1(0, store.content.length, signal);
    if (encoding && store.content.length > 0 && !wanted.sha1?.equals(destination.sha1)) {
      const unpack = wanted.sha1 ? decodeOrLeave : decodeOrExplain;
      // Where the name does not say that the file is gzip, its media type may.
      const isGzip = /^application\/(x-)?gzip$/.test(type ?? '') && !tellsKind(wanted.name);
      dataPath = await unpack(dataPath, encoding, isGzip ? `${wanted.name}.gz` : wanted.name, signal);
      destination.content = Content.plain(wanted.name, statSync(dataPath).size);
      destination.sha1 = await hashOfFile(dataPath, 'sha1', signal);
    }
    if (wanted.sha1 && !wanted.sha1.equals(destination.sha1)) return undefined;
  }
  await store.files.flush();
  makeLinks(store.content.links, dataPath);
  const path =
    (await findCopy(destination, signal)) ??
    (await earlier?.complete(dataPath, signal)) ??
    publish(dataPath, destination);
  return { path, content: destination.content };
}
