// Which file a request means.
import type { IncomingHttpHeaders } from 'node:http';
import { basename } from 'node:path';
import { offeredName } from '../../routing/hits/file-names.js';
import { sha1OfUrn } from '../../wire/urn.js';
import type { Entry } from '../index/entry.js';
import type { Library } from '../library/library.js';
import type { SharedFile } from '../library/shared-file.js';
import type { Target } from './target.js';

function entryOf({ entries }: Library, target: Exclude<Target, { by: 'path' }>): Entry | undefined {
  if (target.by === 'sha1') return entries.withSha1(target.sha1);
  const entry = entries.withIndex(target.index);
  const name = basename(entry?.path ?? '');
  // A hit may have offered the file under a safer name than its own.
  return [name, offeredName(name)].some((known) => target.names.includes(known.normalize())) ? entry : undefined;
}

/** An index stands for content, so it still leads to a file that has been renamed. */
export function findFile(library: Library, target: Target, headers: IncomingHttpHeaders): SharedFile | undefined {
  if (target.by === 'sha1') return library.withSha1(target.sha1);
  const entry = target.by === 'index' ? entryOf(library, target) : undefined;
  const file =
    target.by === 'path'
      ? library.atWebPath(target.webPath)
      : entry && (library.fileOf(entry) ?? library.withSha1(entry.hashes!.sha1));
  // A client that names the hash which it expects must not get other content.
  const expected = sha1OfUrn(String(headers['x-gnutella-content-urn']).split(',')[0]!);
  return expected === undefined || expected === file?.sha1 ? file : undefined;
}

/** Whether a file that is not on offer soon may be. A client gives up after a 404, but comes back after a 503. */
export function isAwaited(library: Library, target: Target): boolean {
  return target.by === 'path' ? library.awaitsPath(target.webPath) : library.awaitsContent(entryOf(library, target));
}

/** A hash that the node has never seen may be that of any file which it has yet to read. */
export function mayBeUnhashed(library: Library, target: Target): boolean {
  return target.by === 'sha1' && library.counts.toHash.files > 0 && !library.entries.withSha1(target.sha1);
}
