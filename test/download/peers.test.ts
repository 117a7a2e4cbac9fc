import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import bencode from 'bencode';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MAX_PEER_MESSAGE_BYTES } from '../../src/download/torrent/peer-frames.js';
import { until } from '../support/wait.js';
import { KiB, noise, PIECE, torrentOf } from './support/content.js';
import { speakBitTorrent, startSeeder, Type } from './support/peer.js';
import { startDownload, torrentFile } from './support/run.js';
import { startWeb } from './support/servers.js';

const data = noise(40 * PIECE + 11);
const tree = { 'file.bin': data };
const { infoHash } = torrentOf(tree);

const fromPeers = (seeders, fields = {}, pieceLength = PIECE) =>
  startDownload(torrentFile(tree, fields, pieceLength), { peerPorts: seeders.map(({ port }) => port) });
const compact = (port: number) => Buffer.of(127, 0, 0, 1, port >> 8, port & 255);

test('peers with half each are asked from the end of the gap', async () => {
  const even = await startSeeder(infoHash, data, { has: (piece) => piece % 2 === 0 });
  const odd = await startSeeder(infoHash, data, { has: (piece) => piece % 2 === 1 });
  await (await fromPeers([even, odd])).expectTree(tree);
  expect(Math.max(even.asked[0], odd.asked[0])).toBeGreaterThanOrEqual(39);
  expect([even.asked.length, odd.asked.length]).toEqual([21, 20]);
});

test('blocks may come out of order, and a choke in mid-piece loses none', async () => {
  const pieceLength = 4 * PIECE;
  let delayed;
  let requests = 0;
  let choked = false;
  const seeder = await startSeeder(torrentOf(tree, {}, pieceLength).infoHash, data, {
    pieceLength,
    onRequest({ answer, link }) {
      if (++requests === 2) return (delayed = answer);
      if (requests !== 7) return choked || answer();
      delayed();
      choked = true;
      link.send(Type.choke);
      setTimeout(() => ((choked = false), link.send(Type.unchoke)), 50);
    },
  });
  const run = await fromPeers([seeder], {}, pieceLength);
  await run.expectTree(tree);
  expect(run.sources()[0].bytes).toBe(data.length);
});

test('a peer that sends a wrong piece is dropped', async () => {
  const run = await fromPeers([await startSeeder(infoHash, noise(data.length, 2))]);
  await expect(run.finished).rejects.toThrow('no source is left');
  expect(run.sources()).toMatchObject([{ bytes: 0, note: 'sent piece 40 with a wrong hash' }]);
});

test('a peer with nothing more to give is dropped after two minutes', async () => {
  const run = await fromPeers([await startSeeder(infoHash, data, { has: (piece) => piece < 3 })]);
  await until(() => run.sources()[0]?.bytes === 3 * PIECE);
  run.clock.advance(120_000);
  await expect(run.finished).rejects.toThrow('no source is left');
  expect(run.sources()[0].note).toBe('has none of the missing pieces');
});

describe('a peer that calls', () => {
  async function caller() {
    const run = await fromPeers([await startSeeder(infoHash, data, { has: (piece) => piece < 9 })]);
    await until(() => run.sources()[0]?.bytes === 9 * PIECE);
    const link = speakBitTorrent(connect(await run.port(), '127.0.0.1'), infoHash);
    onTestFinished(() => void link.socket.destroy());
    const heard = (type: number) => until(() => link.messages.find((message) => message.type === type)?.body);
    link.send(Type.interested);
    await heard(Type.unchoke);
    return { run, link, heard };
  }

  test('is served the pieces already held', async () => {
    const { link, heard } = await caller();
    expect(await heard(Type.bitfield)).toEqual(Buffer.of(0xff, 0x80, 0, 0, 0, 0));
    link.send(Type.request, [8, 100, 5000]);
    expect((await heard(Type.piece)).subarray(8)).toEqual(data.subarray(8 * PIECE + 100, 8 * PIECE + 5100));
  });

  test('has its extension messages ignored, up to the largest size', async () => {
    const { link, heard } = await caller();
    link.send(Type.extended, [], Buffer.from('\0l-3:'));
    link.send(Type.extended, [], Buffer.alloc(MAX_PEER_MESSAGE_BYTES - 1));
    link.send(Type.request, [0, 0, 1]);
    expect(await heard(Type.piece)).toHaveLength(9);
  });

  const request = Buffer.from('0000000d06000000000000000000004000', 'hex');
  test.for([
    ['asked for a block that was never offered', (link) => link.send(Type.request, [9, 0, 1])],
    ['asked for a block that was never offered', (link) => link.send(Type.request, [8, 1, PIECE])],
    ['asked for a block that was never offered', (link) => link.send(Type.request, [8, 2 ** 32 - 1, 2])],
    ['asked for too many blocks at once', (link) => link.socket.pause().write(Buffer.alloc(17 * 9000, request))],
    ['offered a piece that does not exist', (link) => link.send(Type.have, [41])],
    ['sent a message of the wrong length', (link) => link.send(Type.have)],
    ['sent a message of 131082 bytes', (link) => link.send(Type.bitfield, [], Buffer.alloc(MAX_PEER_MESSAGE_BYTES))],
  ])('is dropped if it %s', async ([reason, misbehave]) => {
    const { run, link } = await caller();
    misbehave(link);
    expect(await run.noted(new RegExp(reason))).toMatchObject({ state: 'dropped' });
    expect(run.sources()[0].state).toBe('active');
  });
});

describe('trackers', () => {
  const httpTracker = (reply) =>
    startWeb({}, ({ response }) => response.end(reply.length ? reply : bencode.encode(reply)));

  test.for([
    ['packed', (port) => compact(port)],
    ['listed', (port) => [{ ip: '127.0.0.1', port }, { ip: 'not an address', port }, 7]],
  ])('an HTTP tracker gives %s peers, and hears of the start and the end', async ([, peersOf]) => {
    const seeder = await startSeeder(infoHash, data);
    const tracker = await httpTracker({ interval: 900, peers: peersOf(seeder.port) });
    const run = await fromPeers([], { announce: `${tracker.origin}/announce?key=k` });
    await run.expectTree(tree);
    const [started, completed, stopped] = tracker.requests.map(({ url }) => new URL(url, tracker.origin).searchParams);
    expect(tracker.requests[0].url).toContain(`?key=k&info_hash=${infoHash.toString('hex').replace(/../g, '%$&')}&`);
    expect(Object.fromEntries(started)).toMatchObject({ event: 'started', left: `${data.length}`, downloaded: '0' });
    expect(Number(started.get('port'))).toBe(await run.port());
    expect(Object.fromEntries(completed)).toMatchObject({ event: 'completed', left: '0' });
    expect(stopped.get('event')).toBe('stopped');
  });

  test('a UDP tracker gives peers, though a datagram is lost and another is not for us', async () => {
    const seeder = await startSeeder(infoHash, data);
    const packets = [];
    const tracker = createSocket('udp4', (packet, { port, address }) => {
      if (packets.push(packet) === 1) return run.clock.advance(2000);
      const body =
        packet.length === 16 ? Buffer.from('connects') : Buffer.concat([Buffer.alloc(12), compact(seeder.port)]);
      tracker.send(Buffer.from('\0\0\0\x03fakego away'), port, address);
      tracker.send(Buffer.concat([packet.subarray(8, 16), body]), port, address);
    });
    await once(tracker.bind(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void tracker.close());
    const run = await fromPeers([], {
      'announce-list': [['wss://127.0.0.1/'], [`udp://127.0.0.1:${tracker.address().port}`]],
    });
    await run.expectTree(tree);
    expect(packets[0].toString('hex', 0, 12)).toBe('000004172710198000000000');
    const announces = packets.filter((packet) => packet.length === 98);
    expect(announces.map((packet) => packet.readUInt32BE(80))).toEqual([2, 1, 3]);
    expect(announces[0].toString('latin1', 0, 12)).toBe('connects\0\0\0\x01');
    expect(announces[0].subarray(16, 36)).toEqual(infoHash);
    expect([announces[0].readBigUInt64BE(64), announces[0].readUInt16BE(96)]).toEqual([
      BigInt(data.length),
      await run.port(),
    ]);
  });

  test('a tracker is asked again when the last peer has gone', async () => {
    const first = await startSeeder(infoHash, data, { has: (piece) => piece < 3 });
    const second = await startSeeder(infoHash, data);
    const tracker = await startWeb({}, ({ response, number }) =>
      response.end(bencode.encode({ interval: 1800, peers: compact((number === 1 ? first : second).port) })),
    );
    const run = await fromPeers([], { announce: tracker.url });
    await until(() => run.sources()[1]?.bytes === 3 * PIECE);
    run.clock.advance(120_000);
    await run.expectTree(tree);
  });

  test.for([
    [{ 'failure reason': 'unregistered torrent' }, 'refused: unregistered torrent'],
    [{ interval: 60, peers: '' }, 'named 0 peers'],
    [{ peers: '', padding: 'x'.repeat(255 * KiB) }, 'named 0 peers'],
    [{ peers: '', padding: 'x'.repeat(256 * KiB) }, 'sent a bad reply: it is too long'],
    ['d1:al-3:', 'sent a bad reply: it is not bencoded at byte 5'],
    ['<html>', 'sent a bad reply: it is not bencoded'],
  ])('a tracker alone does not keep the download waiting (%#)', async ([reply, note]) => {
    const run = await fromPeers([], { announce: (await httpTracker(reply)).url });
    await expect(run.finished).rejects.toThrow('no source is left');
    expect(run.sources()).toMatchObject([{ kind: 'tracker', note }]);
  });
});
