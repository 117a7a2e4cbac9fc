import { Chart, type Line, type Unit } from './chart.js';
import { byId } from './dom.js';
import { formatCount, formatRate } from './words.js';

const stepsOf = (multiples: number[], base: number): number[] =>
  [0, 1, 2, 3, 4].flatMap((power) => multiples.map((multiple) => multiple * base ** power));

const BYTE_RATE: Unit = { format: formatRate, steps: stepsOf([1, 2, 5, 10, 20, 50, 100, 200, 500], 1024) };
const COUNT: Unit = { format: formatCount, steps: stepsOf([1, 2, 5], 10) };

const TRAFFIC: Line[] = [
  { name: 'tcpIn', label: 'TCP in', colour: '--sky' },
  { name: 'tcpOut', label: 'TCP out', colour: '--blue' },
  { name: 'udpIn', label: 'UDP in', colour: '--amber' },
  { name: 'udpOut', label: 'UDP out', colour: '--green' },
];
const UPLOADS: Line[] = [{ name: 'uploads', label: 'Sent', colour: '--violet', filled: true }];
const PEERS: Line[] = [
  { name: 'ultrapeers', label: 'Ultrapeers', colour: '--blue', filled: true },
  { name: 'leaves', label: 'Leaves', colour: '--violet', filled: true },
];
const SAVING: Line[] = [
  { name: 'keptOffTcp', label: 'Kept off TCP', colour: '--green', filled: true },
  { name: 'udpCost', label: 'Its cost in UDP', colour: '--amber' },
  { name: 'relayedByTcp', label: 'Relayed by TCP', colour: '--blue' },
];

export function createCharts(isSharing: boolean): Chart[] {
  // Uploads have a chart of their own, since one of them would flatten all other lines.
  byId('uploads-chart').hidden = !isSharing;
  return [
    ...(isSharing ? [new Chart(byId('uploads-chart'), UPLOADS, BYTE_RATE)] : []),
    new Chart(byId('traffic-chart'), TRAFFIC, BYTE_RATE),
    new Chart(byId('peers-chart'), PEERS, COUNT),
    new Chart(byId('saving-chart'), SAVING, BYTE_RATE),
  ];
}
