import { formatBytes, formatDuration } from '../../../base/format.js';
import type { PeerRow } from '../page-data.js';
import { byId } from './dom.js';
import { type Column, Table } from './table.js';

const bytesColumn = (title: string, amount: (peer: PeerRow) => number): Column<PeerRow> => ({
  title,
  amount,
  text: (peer) => formatBytes(amount(peer)),
});

const received = bytesColumn('In', (peer) => peer.receivedBytes);
const table = new Table<PeerRow>(
  byId('peers'),
  [
    { title: 'ID', text: (peer) => String(peer.id) },
    { title: 'Address', text: (peer) => peer.address },
    { title: 'Role', text: (peer) => peer.role },
    received,
    bytesColumn('Out', (peer) => peer.sentBytes),
    bytesColumn('Queued', (peer) => peer.queuedBytes),
    { title: 'Up', text: (peer) => formatDuration(peer.uptimeMs), amount: (peer) => peer.uptimeMs },
    { title: 'Features', text: (peer) => peer.features.join(', ') || '-' },
    { title: 'User agent', text: (peer) => peer.userAgent || '-', wide: true },
  ],
  received,
);

const filter = byId('peer-filter') as HTMLInputElement;
let newest: readonly PeerRow[] = [];
filter.addEventListener('input', () => showPeers(newest));

export function showPeers(peers: readonly PeerRow[]): void {
  newest = peers;
  table.show(peers, 'No peers.', filter.value);
}
