import { UserError } from '../../../base/errors.js';
import { formatBytes, formatDuration, formatShare } from '../../../base/format.js';
import { formatTable } from '../../../base/table.js';
import type { ScanProgress } from '../../../upload/library/library.js';
import { type Command, counted, countedInLine, facts, listing, paragraphs, said } from '../command.js';

const NOT_SHARING = 'The node shares no files; start it with --share DIR.';

const SKIPPED_BECAUSE: Record<keyof ScanProgress['skipped'], string> = {
  hidden: 'the name starts with a dot',
  private: 'keys and password stores; --share-private serves them',
  trash: 'recycle bins; --share-private serves them',
  unfinished: 'half-finished downloads; --share-private serves them',
  system: "thumbnails and a disk's own indexes; --share-private serves them",
  excluded: 'named by --share-exclude',
  dataFolder: "the node's data folder",
  ownFile: 'written by the node itself',
  linkOutside: 'links that lead out of the shared folders',
  notAFile: 'neither files nor folders',
  badName: 'the name is not UTF-8',
  unreadable: 'the node may not read them',
  growing: 'still being written',
};

function scanInWords(scan: ScanProgress): string {
  const { state, filesHashed, filesToHash, bytesHashed, bytesToHash, filesWithoutTree } = scan;
  if (state === 'idle' && filesWithoutTree > 0) return `finished; adding the Tiger trees of ${filesWithoutTree} files`;
  if (state !== 'hashing') return state === 'idle' ? 'finished' : 'looking for files';
  return `hashed ${filesHashed} of ${filesToHash} files, ${formatBytes(bytesHashed)} of ${formatBytes(bytesToHash)}`;
}

export const shares: Command = {
  usage: 'shares',
  help: 'The shared folders, and how far the scan has come',
  group: 'look',
  run({ node }) {
    if (!node.sharing) return said({ shares: [], scan: null }, NOT_SHARING);
    const json = node.sharing.shares();
    const rows = json.shares.map(({ name, files, bytes, path }) => [files, formatBytes(bytes), name, path]);
    const scan = facts([
      ['Scan', scanInWords(json.scan)],
      ['Skipped', countedInLine(json.scan.skipped)],
    ]);
    const skipped = counted(json.scan.skipped).map(([reason, count]) => [
      count,
      SKIPPED_BECAUSE[reason as keyof typeof SKIPPED_BECAUSE],
    ]);
    const why = skipped.length > 0 ? formatTable(['SKIPPED', 'WHY'], skipped) : [];
    return { json, lines: () => paragraphs(formatTable(['FILES', 'BYTES', 'SHARE', 'FOLDER'], rows), scan, why) };
  },
};

export const uploads: Command = {
  usage: 'uploads',
  help: 'The uploads that are running',
  group: 'look',
  run: ({ node: { sharing } }) =>
    listing(
      sharing?.uploads() ?? [],
      {
        whenEmpty: sharing ? 'No uploads are running.' : NOT_SHARING,
        columns: {
          ADDRESS: (upload) => upload.ip,
          PROTOCOL: (upload) => upload.protocol,
          RANGE: (upload) => formatBytes(upload.bytes),
          DONE: (upload) => formatShare(upload.sentBytes, upload.bytes),
          RATE: (upload) => `${formatBytes(upload.bytesPerSecond)}/s`,
          AGE: (upload) => formatDuration(upload.ageMs),
          FILE: (upload) => upload.file,
          'USER AGENT': (upload) => upload.userAgent,
        },
      },
      'all',
    ),
};

export const queue: Command = {
  usage: 'queue [COUNT]',
  help: 'The upload queue, from its head',
  group: 'look',
  run: ({ node: { sharing } }, count?) =>
    listing(
      sharing?.queue() ?? [],
      {
        whenEmpty: sharing ? 'Nobody is queued.' : NOT_SHARING,
        columns: {
          POS: (place) => place.position,
          ADDRESS: (place) => place.ip,
          PROTOCOL: (place) => place.protocol,
          STATE: (place) => (place.slotReserved ? 'slot kept' : place.connected ? 'connected' : 'away'),
          WAITED: (place) => formatDuration(place.waitedMs),
          EXPIRES: (place) => formatDuration(place.expiresInMs),
          FILE: (place) => place.file ?? '(no longer shared)',
        },
      },
      count,
    ),
};

export const rescan: Command = {
  usage: 'rescan',
  help: 'Look for new and changed files in the shared folders',
  group: 'change',
  run({ node: { sharing } }) {
    if (!sharing) throw new UserError('the node shares no files; start it with --share DIR');
    // Hashing can take hours.
    void sharing.rescan();
    return said({ scanning: true }, 'Scanning; shares shows the progress.');
  },
};
