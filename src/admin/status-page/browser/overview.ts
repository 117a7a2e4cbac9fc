import { formatBytes, formatDuration, formatShare } from '../../../base/format.js';
import type { PageData } from '../page-data.js';
import { byId, element, setChildren, setText } from './dom.js';
import { formatCount, formatRate } from './words.js';

type Tile = [title: string, figure: string, note: string];

export function showOverview(data: PageData): void {
  const { status, verdict } = data;
  const identity = [
    status.version,
    `listening on ${status.address}`,
    status.publicAddress ? `advertised as ${status.publicAddress}` : 'no public address yet',
    `up ${formatDuration(status.uptimeMs)}`,
    status.memoryBytes !== null && `${formatBytes(status.memoryBytes)} of memory`,
    data.dht !== null && `DHT: ${data.dht}`,
  ];
  document.title = `osqh ${status.publicAddress ?? status.address}`;
  setText(byId('identity'), identity.filter(Boolean).join(' · '));
  byId('verdict').className = `notice ${verdict.level}`;
  setText(byId('headline'), `${verdict.headline}.`);
  setText(byId('detail'), verdict.detail);
  setChildren(
    byId('problems'),
    data.problems.map(({ what, remedy }) => element('li', '', element('strong', '', what), ' ', remedy)),
  );
  setChildren(
    byId('tiles'),
    tilesOf(data).map(([title, figure, note]) =>
      element('div', 'card', element('dt', '', title), element('dd', 'big', figure), element('dd', 'quiet', note)),
    ),
  );
}

function tilesOf({ status, osqh, latest }: PageData): Tile[] {
  const passedOn = osqh.keptOffTcpBytes + osqh.relayedByTcpBytes;
  const share =
    passedOn > 0
      ? `${formatShare(osqh.keptOffTcpBytes, passedOn)} of the hit bytes, spared to the ultrapeers further on`
      : 'no hits yet';
  const measuring = 'measuring';
  return [
    ['Kept off TCP', formatBytes(osqh.keptOffTcpBytes), osqh.enabled ? share : 'OSQH is off'],
    ['Its cost in UDP', formatBytes(osqh.udpWireBytes), 'both ways and with headers, paid by this node'],
    [
      'Peers',
      formatCount(status.ultrapeers + status.leaves),
      `${status.ultrapeers}/${status.maxUltrapeers} ultrapeers, ${status.leaves}/${status.maxLeaves} leaves`,
    ],
    ['Queries', latest ? `${formatCount(latest.queries)}/s` : '-', latest ? 'received on the links' : measuring],
    [
      'Gnutella traffic out',
      latest ? formatRate(latest.tcpOut + latest.udpOut) : '-',
      latest ? `and ${formatRate(latest.tcpIn + latest.udpIn)} in` : measuring,
    ],
  ];
}
