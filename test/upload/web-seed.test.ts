import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { MAX_WAITING_REQUEST_BYTES } from '../../src/net/http/request-gate.js';
import { LEAST_BYTES_PER_REQUEST, WEB_SEED_TURN_BYTES } from '../../src/upload/queue/slots.js';
import { digestOf, digestOfFolder } from '../download/support/content.js';
import { spawnGet, torrentFile } from '../download/support/run.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { holdSlot } from './support/http-client.js';
import { shareInProcess } from './support/live-node.js';
import { queueRig } from './support/queue-rig.js';
import { LARGE, makeFolders, shareFiles } from './support/sharing-rig.js';

const ALBUM = Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`${n}.jpg`, seededRandom(n + 1).bytes(3000)]));
const FEW = Object.fromEntries(Object.entries(ALBUM).slice(0, 4));
const requestFor = (name) => `GET /files/pub/${name} HTTP/1.1\r\nHost: test\r\nRange: bytes=0-2999\r\n\r\n`;
const WHOLE_ALBUM = Object.keys(ALBUM).map(requestFor).join('');

async function expectAlbum(connection) {
  for (const [name, content] of Object.entries(ALBUM)) {
    const { status, body } = await connection.reply();
    expect([name, status, body.equals(content)]).toEqual([name, 206, true]);
  }
}

describe('pipelined requests', () => {
  it('are all answered, in order, to a client that has shut its side', async () => {
    const { client, sharing } = await shareFiles(ALBUM);
    const connection = await client();
    expect(WHOLE_ALBUM.length).toBeGreaterThan(MAX_WAITING_REQUEST_BYTES);
    connection.socket.end(WHOLE_ALBUM);
    await expectAlbum(connection);
    await connection.closed();
    expect(sharing.stats().requests.pipelineLimit).toBeGreaterThan(0);
  });

  it('may be cut anywhere, and may end their lines either way', async () => {
    const connection = await (await shareFiles(FEW)).client();
    const text = requestFor('1.jpg') + '\r\n' + requestFor('2.jpg').replaceAll('\r', '') + requestFor('3.jpg');
    connection.socket.setNoDelay(true);
    for (let cut = 1; cut < text.length; cut++) {
      connection.socket.write(text.slice(0, cut));
      await new Promise((resolve) => setTimeout(resolve));
      connection.socket.write(text.slice(cut));
      for (const n of [1, 2, 3]) expect((await connection.reply()).body.equals(ALBUM[`${n}.jpg`])).toBe(true);
    }
  });

  it('are left unread behind a reply that the client does not take', async () => {
    const { port, sharing, sockets } = await shareFiles({ large: LARGE });
    const holder = await holdSlot(port, '/files/pub/large');
    holder.write(requestFor('large').repeat(20_000));
    await until(() => sockets[0].isPaused() && sockets[0].readableLength >= sockets[0].readableHighWaterMark);
    expect(sockets[0].bytesRead).toBeLessThan(256 * 1024);
    expect(sharing.stats().requests.served).toBe(1);
  });

  it('go on after a file that is missing', async () => {
    const connection = await (await shareFiles(FEW)).client();
    connection.socket.write(requestFor('.DS_Store') + requestFor('1.jpg'));
    expect([(await connection.reply()).status, (await connection.reply()).status]).toEqual([404, 206]);
  });

  it('get one place in the queue and one reply, with no reset that could lose it', async () => {
    const { port, client, sharing } = await shareFiles({ ...FEW, large: LARGE }, { uploadSlots: 1 });
    await holdSlot(port, '/files/pub/large');
    const connection = await client();
    connection.socket.write(WHOLE_ALBUM.repeat(20));
    expect(await connection.reply()).toMatchObject({ status: 503, headers: { 'retry-after': '30' } });
    await connection.closed();
    expect([connection.socket.errored, connection.unread().length]).toEqual([null, 0]);
    expect(sharing.stats()).toMatchObject({ queueLength: 1, requests: { queued: 1 } });
  });

  it('end at one that has a body', async () => {
    const connection = await (await shareFiles(FEW)).client();
    const body = requestFor('2.jpg');
    connection.send('/files/pub/1.jpg', { 'Content-Length': body.length });
    connection.socket.write(body);
    expect(await connection.reply()).toMatchObject({ status: 200, headers: { connection: 'close' } });
    await connection.closed();
    expect(connection.unread()).toHaveLength(0);
  });
});

describe("a web seed client's turn", () => {
  it('covers a piece of many files while others wait', async () => {
    const { client, get, sharing } = await shareFiles(ALBUM, { uploadSlots: 1 });
    const connection = await client();
    await connection.get('/files/pub/0.jpg', { Range: 'bytes=0-2999' });
    expect((await get('/files/pub/1.jpg', {}, '127.0.0.2')).status).toBe(503);
    connection.socket.write(WHOLE_ALBUM);
    await expectAlbum(connection);
    expect(sharing.queue()).toMatchObject([{ ip: '127.0.0.2', position: 1 }]);
  });

  it('lets osqh get finish such a piece, though another client has queued meanwhile', async () => {
    const { port, get, sharing, clock } = await shareFiles(ALBUM, { uploadSlots: 1, uploadRate: 1_000_000 });
    const tree = Object.fromEntries(Object.entries(ALBUM).map(([name, content]) => [`pub/${name}`, content]));
    const out = scratchDir();
    const torrent = torrentFile(tree, { 'url-list': `http://127.0.0.1:${port}/files/` }, 2 ** 20);
    const { exited } = spawnGet([torrent, '--out', out, '--no-listen']);
    // The cap holds the upload until the clock moves.
    await until(() => sharing.stats().sentBytes >= 99_000);
    expect((await get('/files/pub/1.jpg', {}, '127.0.0.2')).status).toBe(503);
    await until(() => (clock.advance(50), sharing.stats().uploads.completed >= 300));
    expect((await exited).code).toBe(0);
    expect(digestOfFolder(out)).toEqual(digestOf(tree));
    expect(sharing.stats().requests).toMatchObject({ served: 300, queued: 1 });
  });

  it.for([
    [2 ** 20, WEB_SEED_TURN_BYTES / 2 ** 20],
    [1, WEB_SEED_TURN_BYTES / LEAST_BYTES_PER_REQUEST],
  ])('ends, with files of %i bytes, after %i of them', ([size, expected]) => {
    const { client, arrive } = queueRig();
    const seeded = client('passive', { webSeed: true, fileSize: size, bytes: size });
    let served = 0;
    while (served <= expected && seeded.ask({ sha1: String(served) }).outcome === 'serve') {
      if (served++ === 0) arrive('parq');
      seeded.finish();
    }
    expect([served, seeded.told?.position]).toEqual([expected, 2]);
  });
});

describe('libtorrent', () => {
  // Debian's module is only for Debian's interpreter.
  const PYTHON = '/usr/bin/python3';

  async function fetchWithLibtorrent(context, share, port, version = 'v1') {
    requireProgram(context, 'python3-libtorrent', `${PYTHON} -c 'import libtorrent'`);
    const out = scratchDir();
    const script = join(import.meta.dirname, 'support/libtorrent-client.py');
    const child = spawn(PYTHON, [script, share, `http://127.0.0.1:${port}/files/`, out, version]);
    onTestFinished(() => void child.kill());
    let said = '';
    for (const output of [child.stdout, child.stderr]) output.on('data', (text) => (said += text));
    expect((await once(child, 'close'))[0], said).toBe(0);
    return (name) => readFileSync(join(out, 'pub', name));
  }

  it.for(['v1', 'hybrid'])('fetches 300 small files from the node, as a %s torrent', async (version, context) => {
    const folders = makeFolders(ALBUM);
    const { port } = (await shareInProcess(folders)).address;
    const saved = await fetchWithLibtorrent(context, folders.share, port, version);
    for (const [name, content] of Object.entries(ALBUM)) expect(saved(name).equals(content)).toBe(true);
  });

  it('keeps asking while it is queued, and then gets its turn', async (context) => {
    requireProgram(context, 'python3-libtorrent', `${PYTHON} -c 'import libtorrent'`);
    const { share, port, sharing, client } = await shareFiles(ALBUM, { uploadSlots: 1 });
    const holder = await client('127.0.0.2');
    await holder.get('/files/pub/0.jpg', { Range: 'bytes=0-9' });
    const fetched = fetchWithLibtorrent(context, share, port);
    // libtorrent drops a peer after three failures, but not a web seed.
    await until(() => sharing.stats().requests.queued >= 4, 'libtorrent to ask four times', 40_000);
    holder.socket.destroy();
    expect((await fetched)('299.jpg').equals(ALBUM['299.jpg'])).toBe(true);
    expect(sharing.stats().departures.served).toBe(1);
  });
});
