import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, watch } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { until } from '../support/wait.js';
import { connectClient, holdSlot, ticketOf } from './support/http-client.js';
import { startSharingNode } from './support/live-node.js';
import { LARGE, makeFolders } from './support/sharing-rig.js';

const ONE_SLOT = ['--upload-slots', '1'];
const PARQ = { 'X-Queue': '1.0' };
const FILES = { large: LARGE, small: 'small' };
/** Makes SIGURG move the node's clock on by one period of the queue's saves. */
const SKIP = `let ms = 0; const now = performance.now.bind(performance);
  performance.now = () => now() + ms; process.on('SIGURG', () => (ms += 3000));`;
const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(SKIP)}` };
const skipToSave = ({ child }) => child.kill('SIGURG');

const ask = async ({ port }, headers, from?) => (await connectClient(port, from)).get('/files/pub/small', headers);

it('the queue survives kill -9 in the middle of a save, and the running upload has no slot afterwards', async () => {
  const folders = makeFolders(FILES);
  const stored = join(folders.dataDir, 'upload-queue.json');
  const before = await startSharingNode(folders, ONE_SLOT, { env });
  await holdSlot(before.port, '/files/pub/large');
  const tickets = [];
  for (let n = 1; n <= 3; n++) tickets.push(ticketOf(await ask(before, PARQ, `127.0.1.${n}`)));
  skipToSave(before);
  await until(() => existsSync(stored) && readFileSync(stored, 'utf8').includes(tickets[2].id));

  // A save begins by making a temporary file.
  const watcher = watch(folders.dataDir, (_, name) => {
    if (name?.startsWith('upload-queue.json.')) before.child.kill('SIGKILL');
  });
  onTestFinished(() => watcher.close());
  // The periodic save may come first, and end the node before it replies.
  await ask(before, PARQ).catch(() => undefined);
  skipToSave(before);
  await before.exited;
  watcher.close();

  const after = await startSharingNode(folders, ONE_SLOT);
  expect(readdirSync(folders.dataDir).filter((name) => name.includes('damaged'))).toEqual([]);
  expect(ticketOf(await ask(after, PARQ)).position).toBeGreaterThan(3);
  expect(ticketOf(await ask(after, tickets[2].headers))).toEqual(tickets[2]);
  expect(String((await ask(after, tickets[0].headers)).body)).toBe('small');
});

it.for([
  ['full', 'ENOSPC', 'mount -t tmpfs -o size=64k none "$0" && ! cat /dev/zero >"$0/filler" 2>/dev/null'],
  ['read-only', 'EROFS', 'mount -t tmpfs -o ro none "$0"'],
])('with a %s data folder, the node warns, queues and serves', async ([, code, setUp], context) => {
  const folders = makeFolders(FILES);
  const namespace = ['--map-root-user', '--mount', 'sh', '-c'];
  if (spawnSync('unshare', [...namespace, setUp, folders.dataDir]).status !== 0) context.skip('cannot mount a tmpfs');
  const wrapper = ['unshare', ...namespace, `${setUp} && exec "$@"`, folders.dataDir];
  const node = await startSharingNode(folders, ONE_SLOT, { wrapper, env });
  await holdSlot(node.port, '/files/pub/large');
  expect(ticketOf(await ask(node, PARQ)).position).toBe(1);
  skipToSave(node);
  const warning = await until(() => node.logs().find(({ file }) => file?.endsWith('upload-queue.json')));
  expect(warning.reason).toContain(code);
  expect(ticketOf(await ask(node, PARQ)).position).toBe(2);
  node.child.kill('SIGTERM');
  expect((await node.exited).code).toBe(0);
});
