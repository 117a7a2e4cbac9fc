import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { startConsole } from '../../src/admin/console/server.js';
import { noConsoleRefusals, statisticsOf } from '../../src/admin/statistics.js';
import { VirtualClock } from '../../src/base/clock.js';
import { silentLog } from '../../src/base/log.js';
import { seededRandom } from '../../src/base/random.js';
import { type NodeOptions, startNode } from '../../src/index.js';
import { MonthlyQuota } from '../../src/net/caps/monthly-quota.js';
import { capsSnapshot } from '../../src/net/caps/snapshot.js';
import { openTrafficStore } from '../../src/net/caps/traffic-store.js';
import { DhtService } from '../../src/net/dht/dht-service.js';
import { Core } from '../../src/routing/core.js';
import { defaultSettings, type Settings } from '../../src/settings/declarations.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { kindOf } from '../../src/wire/message.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../src/wire/query.js';
import { encodeClaim } from '../../src/wire/vendor.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';

export const TOKEN = 'a-token-for-the-tests';
const QUERIER = { ip: '198.51.100.7', port: 6346 };
/** Clears the screen, rings the bell, starts a C1 sequence and reverses the text. */
export const HOSTILE = 'evil\x1b[2J\x07\u009b\u202e';
export const UNSAFE = /[^\P{Cc}\r\n]|\p{Bidi_Control}/u;

/** Two simulated ultrapeers on a core, one that asks and one that answers. */
export function addNeighbours(core: Core) {
  const relayed: Buffer[] = [];
  const send = (message: Buffer) => (kindOf(message) === 'queryHit' && relayed.push(Buffer.from(message)), true);
  const add = (ip: string, userAgent: string) =>
    core.addPeer(
      { send, close() {} },
      { role: 'ultrapeer', remote: { ip, port: 6346 }, listenPort: 6346, userAgent, osqh: true },
    );
  const asker = add('203.0.113.2', 'Asker/1.0');
  const answerer = add('203.0.113.33', HOSTILE);
  return {
    relayed,
    query(text = 'blue moon', oob = true) {
      const muid = markOobMuid(core.newMuid(), QUERIER);
      core.receive(asker, encodeQuery({ muid, ttl: 3, hops: 2 }, { text, flags: oob ? QueryFlag.oob : 0 }));
      return muid;
    },
    /** Returns the hit's size. */
    hit(muid: Buffer) {
      const entries = [1, 2].map((index) => ({ index, size: 1000, name: 'blue moon '.repeat(10) }));
      const hit = encodeHit(
        { muid, ttl: 5 },
        { responder: { ip: '203.0.113.9', port: 6346 }, guid: core.newMuid(), entries },
      );
      core.receive(answerer, hit);
      return hit.length;
    },
    claim: (muid: Buffer) =>
      core.receiveDatagram(encodeClaim(muid, { count: 255, token: undefined, acceptsCompression: true }), QUERIER),
  };
}

/** A plain socket that collects what it is sent. */
export async function dial(port: number) {
  const socket = connect({ host: '127.0.0.1', port }).on('error', () => undefined);
  onTestFinished(() => void socket.destroy());
  let received = '';
  socket.setEncoding('utf8').on('data', (text) => (received += text));
  const closed = new Promise<string>((resolve) => socket.on('close', () => resolve(received)));
  await once(socket, 'connect');
  return {
    socket,
    closed,
    text: () => received,
    sees: (text: string) => until(() => received.includes(text), `"${text}"`),
  };
}

/** Sends a script as `nc -N` does, and returns all that comes back. */
export async function runScript(port: number, script: string | Buffer) {
  const { socket, closed } = await dial(port);
  socket.end(script);
  return closed;
}

/** The real console over the real core, on a virtual clock and with no Gnutella socket. */
export async function simulatedConsole(overrides: Partial<Settings> = {}) {
  const clock = new VirtualClock();
  const settings = { ...defaultSettings(), maxRoutes: 1000, osqhFirstDelay: 500, adminPort: 0, ...overrides };
  const address = { ip: '203.0.113.1', port: 6346 };
  const datagrams: Buffer[] = [];
  const udp = {
    families: [4] as const,
    send: (datagram: Buffer, _to: unknown, done: (sent: boolean) => void) => (datagrams.push(datagram), done(true)),
  };
  const core = new Core({ clock, random: seededRandom(1), settings, address, udp });
  const quota = new MonthlyQuota(
    core,
    await openTrafficStore(undefined, silentLog),
    () => Date.UTC(2030, 0, 15) + clock.now(),
  );
  const noSockets = () => {
    throw new Error('this needs a real node');
  };
  const node = {
    ...{
      address,
      settings,
      clock,
      core,
      startedAt: 0,
      dht: settings.dht ? (await DhtService.load(undefined, silentLog))(core) : undefined,
      connect: noSockets,
      drop: noSockets,
      ban: noSockets,
      unban: noSockets,
    },
    get caps() {
      return capsSnapshot(core, quota);
    },
    get hosts() {
      return [...core.discovery.hosts];
    },
  };
  const refusals = noConsoleRefusals();
  const statistics = () => statisticsOf(node, refusals);
  const listener = await startConsole({
    node,
    log: silentLog,
    token: TOKEN,
    refusals,
    statistics,
    shutdown: noSockets,
  });
  onTestFinished(() => listener.close());
  const { port } = listener.address;
  return {
    ...{ clock, core, settings, datagrams, refusals, statistics, port },
    run: (script: string | Buffer) => runScript(port, script),
    json: async (command: string) => JSON.parse(await runScript(port, `${command} --json\n`)),
  };
}

/** A console whose node has had one hit for each outcome. */
export async function busyConsole(overrides: Partial<Settings> = {}) {
  const admin = await simulatedConsole(overrides);
  const mesh = addNeighbours(admin.core);
  const delivered = mesh.query();
  const size = mesh.hit(delivered);
  admin.clock.advance(540);
  mesh.claim(delivered);
  mesh.hit(mesh.query('plain', false));
  mesh.hit(admin.core.newMuid());
  const buffered = mesh.query(HOSTILE);
  mesh.hit(buffered);
  admin.clock.advance(100);
  return { ...admin, mesh, size, delivered: delivered.toString('hex'), buffered: buffered.toString('hex') };
}

export async function realNode(options: NodeOptions = {}) {
  const node = await startNode({ host: '127.0.0.1', port: 0, tls: false, ...options });
  onTestFinished(() => node.stop());
  return node;
}

/** A real node, and a way to run a command on it, logged in. */
export async function realConsole(options: NodeOptions = {}) {
  const dataDir = scratchDir();
  const node = await realNode({ dataDir, adminPort: 0, ...options });
  const logIn = `auth ${readFileSync(join(dataDir, 'admin-token'))}`;
  // On the real clock, a slow machine may make the script look like a person, who gets prompts.
  const run = async (line: string) =>
    (await runScript(node.adminPort!, `${logIn}${line}\n`)).replace(/^[^]*Logged in.\r\n|osqh> /g, '');
  return { node, run, json: async (line: string) => JSON.parse(await run(`${line} --json`)) };
}

/** A real node that has found a file by `rescan`, is uploading it slowly, and has one client queued. */
export async function uploadingConsole(options: NodeOptions = {}) {
  const folder = join(scratchDir(), 'music');
  mkdirSync(folder);
  const admin = await realConsole({ share: [folder], uploadSlots: 1, uploadRate: '1KiB', ...options });
  await until(async () => (await admin.json('shares')).scan.state === 'idle');
  writeFileSync(join(folder, 'a\x1b[2J.ogg'), Buffer.alloc(1 << 20));
  await admin.run('rescan');
  await until(async () => (await admin.json('shares')).shares[0].files === 1);
  for (const status of ['200', '503']) {
    const client = await dial(admin.node.port);
    client.socket.write(
      'GET /files/music/a%1B%5B2J.ogg HTTP/1.1\r\nHost: a\r\nUser-Agent: x\u009b\r\nX-Queue: 0.1\r\n\r\n',
    );
    await client.sees(`HTTP/1.1 ${status}`);
  }
  return admin;
}
