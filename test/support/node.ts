// Real nodes and scripted neighbours on loopback, all closed when the test ends.
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import type { Log } from '../../src/base/log.js';
import { seededRandom } from '../../src/base/random.js';
import { loadTlsContext } from '../../src/net/files/identity.js';
import { Network } from '../../src/net/network.js';
import { Ports } from '../../src/net/sockets/ports.js';
import { UltrapeerNode } from '../../src/node.js';
import { Core } from '../../src/routing/core.js';
import type { Settings } from '../../src/settings/declarations.js';
import type { Endpoint } from '../../src/wire/address.js';
import { type ScriptedOptions, ScriptedPeer, scriptedUdp } from './scripted-peer.js';
import { settingsWith } from './settings.js';
import { until } from './wait.js';

interface Reachable {
  address: Endpoint;
}

export function recordingLog() {
  const lines: Record<string, unknown>[] = [];
  const record = (level: string) => (fields: object, message: string) => void lines.push({ level, message, ...fields });
  const log: Log = { debug: record('debug'), info: record('info'), warn: record('warn'), error: record('error') };
  return { log, lines, at: (level: string) => lines.filter((line) => line.level === level) };
}

function loopbackSettings(overrides: Partial<Settings>): Settings {
  if (overrides.join && !overrides.bootstrap?.length) throw new Error('a test must never join the public network');
  return settingsWith({ host: '127.0.0.1', port: 0, maxRoutes: 10_000, ...overrides });
}

/** The test fails if the node logs an error. */
export async function startNode(overrides: Partial<Settings> = {}) {
  const logged = recordingLog();
  const node = await UltrapeerNode.start(loopbackSettings(overrides), logged.log);
  onTestFinished(async () => {
    await node.stop();
    expect(logged.at('error')).toEqual([]);
  });
  return Object.assign(node, { logged, stats: node.core.stats });
}

/** Real sockets on a virtual clock. Links write only while it moves. */
export async function startVirtualNode(overrides: Partial<Settings> = {}) {
  const settings = loopbackSettings(overrides);
  const { log } = recordingLog();
  const errors: unknown[] = [];
  const clock = new VirtualClock();
  const tls = await loadTlsContext(undefined, log);
  const ports = await Ports.open({ ip: settings.host, port: 0 });
  const core = new Core({ clock, random: seededRandom(1), settings, address: ports.address, udp: ports });
  const network = new Network(core, ports, tls, log, (error) => errors.push(error));
  onTestFinished(async () => {
    const closed = network.close();
    clock.advance(60_000);
    await closed;
    expect(errors).toEqual([]);
  });
  /** Moves the clock on until `condition` holds. */
  const runUntil = <T>(condition: () => T, stepMs = 50) =>
    until(() => condition() || void clock.advance(stepMs), String(condition));
  return { address: ports.address, clock, core, network, stats: core.stats, runUntil };
}

export function closeLater<T extends { close(): unknown }>(resource: T) {
  onTestFinished(() => void resource.close());
  return resource;
}

/** A TCP connection that has said nothing yet. */
export async function openTo({ address }: Reachable, localAddress?: string) {
  return closeLater(await ScriptedPeer.open(address, localAddress));
}

/** Returns once the node has taken the peer on. */
export async function linkTo(node: Reachable & { core?: Core }, options: ScriptedOptions = {}) {
  const peer = await openTo(node, options.localAddress);
  const { localPort } = peer.socket;
  await peer.offer(options);
  // The node greets each new neighbour with a ping, but not while its clock stands still.
  await until(
    () => peer.all('ping')[0] ?? node.core?.peers.find(({ info }) => info.remote.port === localPort),
    'the link',
  );
  return peer;
}

export async function openUdp(ip?: string, port?: number) {
  return closeLater(await scriptedUdp(ip, port));
}

/** A port for the node to call. `next` gives each caller in turn. */
export async function listen(ip = '127.0.0.1', port = 0) {
  const callers: ScriptedPeer[] = [];
  const server = createServer((socket) => callers.push(new ScriptedPeer(socket)));
  await once(server.listen(port, ip), 'listening');
  const address = { ip, port: (server.address() as AddressInfo).port };
  let taken = 0;
  return closeLater({
    address,
    host: { host: ip, port: address.port },
    callers,
    next: () => ((index) => until(() => callers[index], 'a call'))(taken++),
    close() {
      server.close();
      for (const caller of callers) caller.close();
    },
  });
}

/** The counters that are not zero. */
export function counted(tally: Record<string, number>) {
  return Object.fromEntries(Object.entries(tally).filter(([, count]) => count > 0));
}
