import { formatBytes, formatCounted, formatDuration, formatShare } from '../../../base/format.js';
import type { Sharing, UploadRow } from '../page-data.js';
import { byId, setText } from './dom.js';
import { type Column, Table } from './table.js';
import { formatCount, formatRate } from './words.js';

const age: Column<UploadRow> = {
  title: 'Age',
  text: ({ ageMs }) => formatDuration(ageMs),
  amount: ({ ageMs }) => ageMs,
};
const table = new Table<UploadRow>(
  byId('uploads'),
  [
    { title: 'File', text: ({ file }) => file, wide: true },
    { title: 'Range', text: ({ bytes }) => formatBytes(bytes), amount: ({ bytes }) => bytes },
    {
      title: 'Done',
      text: ({ sentBytes, bytes }) => formatShare(sentBytes, bytes),
      amount: ({ sentBytes, bytes }) => sentBytes / (bytes || 1),
    },
    { title: 'Rate', text: (row) => formatRate(row.bytesPerSecond), amount: (row) => row.bytesPerSecond },
    age,
    { title: 'Address', text: ({ ip }) => ip },
    { title: 'User agent', text: ({ userAgent }) => userAgent || '-', wide: true },
  ],
  age,
);

function summaryOf({ slotsUsed, slots, queueLength, sentBytes, files, bytes }: Sharing): string {
  return [
    `${slotsUsed} of ${slots} slots in use`,
    `${formatCount(queueLength)} queued`,
    `${formatBytes(sentBytes)} sent`,
    `${formatCounted(files, 'file')} shared, ${formatBytes(bytes)}`,
  ].join(' · ');
}

function scanInWords({ scan, filesToHash, bytesToHash }: Sharing): string {
  if (scan.state === 'scanning') return 'Looking for files.';
  if (scan.state === 'idle') return '';
  const left = `${formatBytes(bytesToHash)} in ${formatCounted(filesToHash, 'file')} to go`;
  return `Hashing: ${formatShare(scan.bytesHashed, scan.bytesToHash)} done, ${left}. A file is offered once it has its hash.`;
}

export function showUploads(sharing: Sharing | null): void {
  const scan = sharing ? scanInWords(sharing) : '';
  byId('hashing').hidden = !scan;
  setText(byId('hashing'), scan);
  setText(byId('sharing-summary'), sharing ? summaryOf(sharing) : '');
  table.show(
    sharing?.uploads ?? [],
    sharing ? 'No uploads are running.' : 'The node shares no files. To share some, start it with --share FOLDER.',
  );
}
