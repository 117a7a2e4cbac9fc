import type { Socket } from 'node:net';
import type { Magnet } from '../wire/magnet.js';
import type { Content } from './content.js';
import type { DiskRules } from './names.js';
import type { Job, Source } from './source.js';
import type { SavedLink } from './store/state.js';

/** What the user's SOURCE says: which file, and where to look for it. */
export interface Plan {
  /** The same for every run of the same download. */
  identity: string;
  /** The identity that earlier releases gave it. */
  formerIdentity?: string;
  /** For a URL with no hash: what a fresh link to the same file would have in common with it. */
  link?: SavedLink | undefined;
  /** Of the disk that it is saved to. */
  disk?: DiskRules;
  /** Not yet safe for a path. With `nameIsGuess`, one that a server gives is better. */
  name: string;
  nameIsGuess?: boolean;
  sha1?: string | undefined;
  /** The root of the file's Tiger tree, in base 32. */
  treeRoot?: string | undefined;
  length?: number | undefined;
  torrent?: { content: Content; infoHash: string; expectPeers: boolean };
  sources: Source[];
  /** See `Answer` in listener.ts. */
  answer(start: Buffer, socket: Socket, job: Job): boolean | undefined;
  /** The source in whose queue an earlier run held a place. */
  sourceAt?(url: string): Source | undefined;
  /** For a file that a search could find. `sourcesIn` reads the link of a hit. */
  searchable?: { sha1: string; name: string | undefined; sourcesIn(link: Magnet): Source[] };
  /** Last words, when the download ends for any reason. */
  leave?(job: Job, signal: AbortSignal): Promise<unknown>;
}
