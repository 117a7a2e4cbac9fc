import { UserError } from '../../../base/errors.js';
import { formatBytes, formatDuration, formatShare } from '../../../base/format.js';
import { formatTable } from '../../../base/table.js';
import type { ScanProgress } from '../../../upload/library/library.js';
import { type Command, countedInLine, facts, listing, paragraphs, said } from '../command.js';

const NOT_SHARING = 'The node shares no files; start it with --share DIR.';

function scanInWords({ state, filesHashed, filesToHash, bytesHashed, bytesToHash }: ScanProgress): string {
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
    return { json, lines: () => paragraphs(formatTable(['FILES', 'BYTES', 'SHARE', 'FOLDER'], rows), scan) };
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
