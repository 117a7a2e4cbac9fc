// One line of real ultrapeers in a namespace of its own. It plays every round, and prints what was measured as JSON.
//   line.ts gtk-gnutella|osqh --osqh|--no-osqh
import { createSocket } from 'node:dgram';
import { ConsoleClient } from '../../src/admin/console/client.js';
import { systemRandom } from '../../src/base/random.js';
import { encodePing } from '../../src/wire/ping-pong.js';
import { GtkGnutella } from '../../test/interop/support/gtk-gnutella.js';
import { isSealed, runSealed } from '../../test/interop/support/namespace.js';
import { startOsqh, type Subject } from '../live/subjects.js';
import { type Flow, startMeter, takeFlows } from './kernel-meter.js';
import { type Deliveries, Leaves } from './leaves.js';
import { planRounds, ULTRAPEERS } from './plan.js';

export interface Measured extends Deliveries {
  /** Between the ultrapeers. */
  tcpBytes: number;
  udpBytes: number;
  leafLinkBytes: number;
  /** What each ultrapeer sent to the others and got from them, by its distance from the searcher's. */
  bytesOf: number[];
  /** The relays' own count of `udpBytes`. */
  udpWireBytes: number;
}

const PORT = 6346;
const IPS = Array.from({ length: ULTRAPEERS }, (_, distance) => `203.0.113.${10 + distance}`);
const STRANGER_IP = '203.0.113.99';

const adminPortOf = (distance: number): number => 7000 + distance;
const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

function startNode(distance: number, osqhFlag: string): Promise<Subject> {
  const address = ['--host', IPS[distance], '--port', `${PORT}`, '--admin-port', `${adminPortOf(distance)}`];
  const next = distance + 1 < ULTRAPEERS ? ['--connect', `${IPS[distance + 1]}:${PORT}`] : [];
  return startOsqh(...address, ...next, osqhFlag);
}

async function startGtk(): Promise<Subject> {
  const gtk = await GtkGnutella.start({ ip: IPS[0], settings: { log_query_hits: false } });
  await gtk.shell(`node add ${IPS[1]} ${PORT}`);
  return gtk;
}

/** A node proxies for its leaves only once a stranger's datagram has shown that its UDP port is open. */
async function pingAsStranger(ip: string): Promise<void> {
  const socket = createSocket('udp4').bind(0, STRANGER_IP);
  await new Promise((resolve) => socket.send(encodePing({ muid: systemRandom.bytes(16) }), PORT, ip, resolve));
  socket.close();
}

async function udpWireBytesOfRelays(): Promise<number> {
  let bytes = 0;
  for (let distance = 1; distance < ULTRAPEERS; distance++) {
    const client = await ConsoleClient.open({ ip: '127.0.0.1', port: adminPortOf(distance) });
    await client.run('osqh --json', (line) => (bytes += JSON.parse(line).udpWireBytes));
    client.close();
  }
  return bytes;
}

function bytesIn(flows: Flow[]): Omit<Measured, keyof Deliveries | 'udpWireBytes'> {
  const ends = ({ from, to }: Flow): number => Number(IPS.includes(from)) + Number(IPS.includes(to));
  const bytesWhere = (test: (flow: Flow) => boolean): number => sum(flows.filter(test).map(({ bytes }) => bytes));
  return {
    tcpBytes: bytesWhere((flow) => ends(flow) === 2 && flow.protocol === 'tcp'),
    udpBytes: bytesWhere((flow) => ends(flow) === 2 && flow.protocol === 'udp'),
    leafLinkBytes: bytesWhere((flow) => ends(flow) === 1),
    bytesOf: IPS.map((ip) => bytesWhere((flow) => ends(flow) === 2 && (flow.from === ip || flow.to === ip))),
  };
}

async function measure(querier: string, osqhFlag: string): Promise<Measured[]> {
  startMeter();
  const rounds = planRounds();
  const leaves = new Leaves(rounds.flat());
  const nodes: Subject[] = [];
  try {
    // From the far end, so that a node's first table for its neighbour already has its leaves' words.
    for (let distance = ULTRAPEERS - 1; distance >= 0; distance--) {
      nodes.unshift(await (distance === 0 && querier === 'gtk-gnutella' ? startGtk() : startNode(distance, osqhFlag)));
      await leaves.addResponders(nodes[0].address, distance, distance === ULTRAPEERS - 1);
      if (distance === 1) await leaves.addSilentLeaf(nodes[0].address);
    }
    await pingAsStranger(IPS[0]);
    await leaves.addSearchers(nodes[0].address);
    await leaves.untilSearchesSpread();
    const measured: Measured[] = [];
    for (const round of rounds) {
      const wireBytesBefore = await udpWireBytesOfRelays();
      takeFlows();
      const deliveries = await leaves.play(round);
      const bytes = bytesIn(takeFlows());
      measured.push({ ...deliveries, ...bytes, udpWireBytes: (await udpWireBytesOfRelays()) - wireBytesBefore });
    }
    return measured;
  } finally {
    leaves.close();
    await Promise.all(nodes.map((node) => node.stop()));
  }
}

if (isSealed()) console.log(JSON.stringify(await measure(process.argv[2], process.argv[3])));
else process.exitCode = runSealed([process.execPath, ...process.execArgv, ...process.argv.slice(1)]);
