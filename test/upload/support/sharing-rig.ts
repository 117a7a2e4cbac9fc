import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { Problems } from '../../../src/base/problems.js';
import { systemRandom } from '../../../src/base/random.js';
import { HttpService } from '../../../src/net/http/http-service.js';
import { AddressPolicy } from '../../../src/routing/hosts/address-policy.js';
import { Stats } from '../../../src/routing/stats.js';
import { defaultSettings } from '../../../src/settings/declarations.js';
import { startFileSharing } from '../../../src/upload/file-sharing.js';
import { queryWords } from '../../../src/wire/keywords.js';
import { toBase32 } from '../../../src/wire/urn.js';
import { scratchDir } from '../../support/scratch.js';
import { until } from '../../support/wait.js';
import { connectClient } from './http-client.js';

export const GUID = Buffer.from('000102030405060708090a0b0c0d0e0f', 'hex');
/** More than the socket buffers of both ends hold. */
export const LARGE = 12 * 2 ** 20;

export const sha1Of = (content) => toBase32(createHash('sha1').update(content).digest());
export const urlOf = (content) => `/uri-res/N2R?urn:sha1:${sha1Of(content)}`;

/** A number stands for a sparse file of that size. */
export function writeFiles(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), typeof content === 'number' ? '' : content);
    if (typeof content === 'number') truncateSync(join(folder, path), content);
  }
}

/** A share named `pub` and a data folder, side by side. */
export function makeFolders(files = {}) {
  const root = scratchDir();
  const folders = { root, share: join(root, 'pub'), dataDir: join(root, 'data') };
  mkdirSync(folders.share);
  mkdirSync(folders.dataDir);
  writeFiles(folders.share, files);
  return folders;
}

/** File sharing behind the node's HTTP service on loopback, on a virtual clock. */
export async function startSharing(
  folders,
  { ip = '127.0.0.1', hashed = true, keepAliveTimeout = 60_000, clock = new VirtualClock(), ...settings } = {},
) {
  const logged = [];
  const note = (level) => (fields, message) => logged.push({ level, message, ...fields });
  const allSettings = { ...defaultSettings(), share: [folders.share], ...settings };
  const log = { debug: note('debug'), info: note('info'), warn: note('warn'), error: note('error') };
  const [problems, policy] = [new Problems(log), new AddressPolicy(allSettings)];
  const stats = new Stats();
  const http = new HttpService(
    { settings: allSettings, stats },
    (error) => note('error')({ error }, 'bug'),
    keepAliveTimeout,
  );
  const sockets = [];
  const serveHttp = (socket) => (sockets.push(socket), http.serve(socket.on('error', () => {})));
  const server = createServer(serveHttp).listen(0, ip);
  await once(server, 'listening');
  onTestFinished(() => (server.close(), http.close()));
  const { port } = server.address();
  const sharing = await startFileSharing({
    settings: allSettings,
    dataDir: folders.dataDir,
    guid: GUID,
    clock,
    random: systemRandom,
    log,
    problems,
    policy,
    addressFor: () => ({ ip, port }),
    async dial(target) {
      const socket = connect({ host: target.ip, port: target.port, localAddress: ip });
      await once(socket, 'connect');
      return socket;
    },
    serveHttp,
  });
  http.handlers.push(sharing.handleHttp, sharing.handleUnknown);
  onTestFinished(() => sharing.stop());
  if (hashed) await sharing.rescan();
  const client = (from?) => connectClient(port, from, ip);
  return {
    ...folders,
    sharing,
    settings: allSettings,
    sockets,
    clock,
    port,
    logged,
    policy,
    problems: () => problems.current.map(({ kind }) => kind),
    client,
    get: async (path, headers?, from?) => (await client(from)).get(path, headers),
    find: (text) => sharing.search(queryWords(text), []),
    names: (text) => sharing.search(queryWords(text), []).map(({ name }) => name),
    warnings: () => logged.filter(({ level }) => level === 'warn' || level === 'error'),
  };
}

export const shareFiles = (files, settings?) => startSharing(makeFolders(files), settings);

/** Moves the clock from one of the library's rounds to the next, and lets each end. */
export async function passTime({ clock, sharing }, seconds) {
  for (let left = seconds; left > 0; left -= 10) {
    clock.advance(10_000);
    await until(() => !sharing.isLooking && sharing.stats().filesToHash === 0);
  }
}
